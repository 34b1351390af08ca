"""Benchmarks of skde beside its peers. Run each with ``python -m benchmarks.<name>``."""
