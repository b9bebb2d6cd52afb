"""The ways to fill the gaps, and the data as they see it."""
