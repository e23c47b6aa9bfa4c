"""The top eigenvalue λ(s) of a tilted generator, on one class of states (`tilted_block`).

Why it is accepted: for any positive vector ψ, the least and the greatest of (−H(s)ᵀψ)_i / ψ_i
enclose λ. `collatz_wielandt` takes these from `ratios` (in double-double) or `balls`, adds their
rounding, and accepts once the enclosure is narrow enough. It does not know where ψ came from.
If λ cancels beyond all digits, `eigenvalue` settles for a width that is small beside its terms.

The methods are listed in `eigenvalue`: `newton` in double-double, then in balls. Its steps solve
the linearized `equation` by methods of their own: `gth_steps`, `bicgstab_steps` and
`multilevel_steps`. `sweeps` mends a step that was too long.

`eigenvector` bounds the error of ψ itself, and `logarithms` keeps its digits. `cycles` says how far
a counter can go, and `flows` how much of its motion cancels.
"""
