"""Configurations ↔ 0…n−1, by combinatorics alone."""
