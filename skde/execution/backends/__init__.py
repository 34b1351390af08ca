"""The places where evaluations run."""
