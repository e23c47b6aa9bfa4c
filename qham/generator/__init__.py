"""The transition table, its kernels, and its views as matrices."""
