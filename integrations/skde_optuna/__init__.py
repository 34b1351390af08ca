"""skde as an Optuna sampler."""
