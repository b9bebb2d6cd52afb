"""The fit, its diagnostics, and what is done with it."""
