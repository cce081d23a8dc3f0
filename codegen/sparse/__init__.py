"""Writes the part of the sparse back end that depends on the pattern of a QP."""
