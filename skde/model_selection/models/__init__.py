"""What the search knows of each library: spaces, starting points, synonyms and early stopping."""
