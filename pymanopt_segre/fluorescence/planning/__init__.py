"""Shorter measurements."""
