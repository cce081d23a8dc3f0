"""Runs a tracker over a recording, sums up its results, and fits its settings."""
