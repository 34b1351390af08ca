"""A search across families of models, from a raw table."""
