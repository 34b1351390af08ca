"""The schedulers that evaluate points again when the objective is noisy."""
