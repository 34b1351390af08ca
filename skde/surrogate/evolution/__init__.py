"""An evolution strategy with a regression, for noisy problems."""
