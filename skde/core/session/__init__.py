"""A run bound to its journal and to the run loop."""
