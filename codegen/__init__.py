"""From a spec to a self-contained C tree."""
