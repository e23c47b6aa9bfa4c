"""The stationary vector and the cumulants in floats, by iterative refinement.

`linear` solves with H roughly, by `iteration`, `multilevel` or `elimination`. `residuals` says in
double-double what is still wrong. `null_vector` improves `weights` from those until one of the
`certificates` holds, and `rare_states` extends that to every entry. Weights that come whole, such
as a `product_form`, are judged by `rerouting`. `cumulant_series` does the like for each order of
perturbation theory, until `cumulant_bound` is met. Where that asks for over 32 digits it settles
for `cumulant_estimate`. Detailed balance with rounded rates may end on an estimate too.
"""
