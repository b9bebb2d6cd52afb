"""The results of `segre unmix`."""
