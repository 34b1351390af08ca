"""An ensemble of the fold models that a search has already fitted."""
