"""The machine: compiled kernels, threads, memory and progress bars."""
