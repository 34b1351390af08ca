"""The problem as a value, what makes two points the same, and the answer."""
