"""Warm starts: results of a related objective say where a run is to look first."""
