"""The folds: how they are cut, how each is fitted and scored, and what their scores come to."""
