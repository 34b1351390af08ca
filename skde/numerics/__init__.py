"""Models, solvers and geometry that know nothing of a run."""
