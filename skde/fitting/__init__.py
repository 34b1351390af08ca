"""How well the data fix the answer of a fit. Start at `uncertainty.py`."""
