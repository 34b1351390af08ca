"""Several objectives: the hypervolume of all evaluated points, beside TPE and pymoo."""
