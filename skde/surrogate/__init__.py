"""A model of the objective, and the proposer that picks trials by it."""
