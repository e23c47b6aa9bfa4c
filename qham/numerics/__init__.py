"""Numerical methods that know nothing of lattices or of MPI."""
