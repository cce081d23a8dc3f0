"""A simulated receiver, and attacks to inject into any recording."""
