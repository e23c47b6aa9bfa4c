"""The PETSc backend: one chain, cut by rows among the ranks of an MPI job.

`rows` is a rank's share and its ghosts, `classes` finds the closed class, and `balance` tests
detailed balance. `matrix` hands the rows to PETSc, `krylov` solves with them, and `perron` adds
SLEPc. These only approximate: the bounds and checks are those of the serial solvers.
"""
