"""Filling each gap from its neighbours, under a covariance that is learnt from the data."""
