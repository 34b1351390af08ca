"""The scheduler that tries points at a low fidelity first."""
