"""Readers for recordings, and the writer of the output CSV."""
