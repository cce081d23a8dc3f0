"""Measures trackers against the truth and against other methods."""
