"""Builds a tree for other processors, and runs it on them."""
