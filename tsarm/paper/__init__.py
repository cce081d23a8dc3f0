"""The experiments of the paper's section V, on its own recording."""
