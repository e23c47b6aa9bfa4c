"""The stationary profile of an open chain of any length, and the entry rate behind a density.

`methods` tries the `exact` stationary vector, the `series` in the entry rate and a `simulation`.
It accepts the first profile whose own error meets the aim. That error is a bound for the first, and
an estimate for the others. `inverse` searches over entry rates.
"""
