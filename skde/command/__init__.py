"""A program with input files, as an objective. `skde.Command` is in the module `command`."""
