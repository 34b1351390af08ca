"""Early stopping of boosters, in each fold."""
