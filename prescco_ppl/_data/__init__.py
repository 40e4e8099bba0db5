"""Files and frames into checked arrays, and back to CSV."""
