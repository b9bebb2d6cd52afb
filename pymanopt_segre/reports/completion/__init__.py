"""The results of `segre complete`."""
