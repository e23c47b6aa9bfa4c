"""The top eigenvalue λ(s) of a tilted generator, enclosed by Collatz and Wielandt's bounds.

`problem` holds one class of states, and `newton` improves a positive vector on it. For that vector
`ratios` (or, with more digits, `balls`) evaluates the bounds, `equation` says what is still wrong,
and `direct` or `iterative` solves for the next step. `curve` starts each s from those before it,
`vectors` bounds the error of the vector, and `logarithms` keeps its digits. `cycles` says how far a
counter can go, and `flows` how much of its motion cancels.
"""
