"""exp(−Ht) on a vector, and on the `hierarchy` of vectors that gives a counter's moments.

`propagation` lists the methods. `uniformization` takes sparse steps of the `uniformized_chain`, and
reaches later times by `extrapolation` from a `projection` on the slow modes; with a tilt it is the
`tilted_series`. Stiff chains take `implicit_steps`, or `squaring` if they are small. Each method
proposes values with an error: a bound, or for averages by uniformization an estimate.
The `certificates` accept a time when the error of the final result meets the tolerance, or else
estimate it from two runs or from known moments. `times` hands the other times to the next method.
`counter_distribution` does the same for the distribution of a counter, on a `counted_chain`.
"""
