"""Holds generated C to the declaration and to the Python tracker."""
