"""Arithmetic on parameters and outputs, as a study writes it. No Python is ever run."""
