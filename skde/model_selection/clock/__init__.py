"""A search that plans by the clock."""
