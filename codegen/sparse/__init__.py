"""Computes the tables of the sparse back end from the pattern of a QP."""
