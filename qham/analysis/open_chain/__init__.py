"""The stationary profile of an open chain of any length, and the entry rate behind a density."""
