"""SymPy expressions: whether one is zero, its value in balls, and rational functions."""
