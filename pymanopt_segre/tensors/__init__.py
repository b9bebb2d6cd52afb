"""Observed entries and CP models, with their labels and saved forms. NumPy is all they need."""
