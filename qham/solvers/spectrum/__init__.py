"""Eigenvalues of a generator. `parts` and `block` cut it up, and `lowest` merges the results.

In each block a `search` finds those with real parts up to a cutoff. It lists methods for two jobs.

1. Find a rough invariant `subspace` of lowest real part: by `dense` QR, by bisection if it is
   `tridiagonal`, or by Krylov–Schur on `polynomial_filters` or after `shift_invert`, with the
   sparse factors in `inverses`. All the iterations on one block share one `effort`.
2. Meet the tolerance: from its eigenvectors, again after a better `scaling`, by a
   `double_double_search`, from all `dense` eigenvectors, or from the `characteristic` polynomial.

Values are accepted only if `certificates` put each within the tolerance, from double-double
residuals with the exact rates. For a whole block that is a bound. For its lowest few it is a bound
if the block is Hermitian, and else an estimate. That no lower one was missed is an estimate: a new
random start finds none, and the `pseudospectrum` of the others does not reach that far.

`general` has the whole spectrum of an operator that is no generator, with the same certificates.
"""
