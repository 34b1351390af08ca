"""The test functions of the papers, compiled and vectorized."""
