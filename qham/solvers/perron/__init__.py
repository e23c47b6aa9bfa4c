"""The top eigenvalue λ(s) of a tilted generator, enclosed by Collatz and Wielandt's bounds.

`problem` holds one class of states. `newton` improves a positive vector on it: `ratios` (or, with
more digits, `balls`) evaluates the bounds, and `corrections` solves for the next step. `curve`
starts each s from those before it, and `cycles` says how far a counter can go.
"""
