"""Built-in spaces and starting points for common estimators."""
