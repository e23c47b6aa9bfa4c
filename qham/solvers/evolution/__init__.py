"""exp(−Ht) and its block-triangular relatives, acting on vectors, with an error for each result."""
