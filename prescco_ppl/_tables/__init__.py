"""From a user's table or file to checked arrays, and back to CSV."""
