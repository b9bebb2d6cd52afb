"""Ratings, from a MovieLens download or any table."""
