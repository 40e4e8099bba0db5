"""Finding the cut-offs of the score, from PRESCCO's equation or from the study's own scores."""
