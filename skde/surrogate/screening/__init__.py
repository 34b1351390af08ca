"""Breeds many trials, and lets a model pick the one to pay for."""
