"""The selections that take the place of one-to-one comparison."""
