"""A fitted model meets other data: finding its labels, and projecting its slices."""
