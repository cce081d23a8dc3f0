"""Searches for the attack that does most harm to one clean recording."""
