"""The stationary vector and the cumulants, in rationals and in symbols.

Nothing is rounded, so a result is right by construction. `field_chain` has the steps, for any
field. They solve linear systems by `lifting` in `rational` numbers, and by `fraction_free`
elimination in `symbolic` ones. Only `interpolation` guesses, and tests its guess at a random point.
"""
