"""Classic DE, and the published variants that the papers compare with."""
