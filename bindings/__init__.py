"""Compiles, caches and loads a C tree through cffi."""
