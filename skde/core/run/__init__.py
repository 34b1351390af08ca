"""One run: where its trials come from, and what becomes of their results."""
