"""Corrections, and the cells that are not fluorescence."""
