"""All that knows of MPI: one generator, cut by rows among the ranks of a job.

Other code sees only a `Backend` and its `SparseGenerator`, which `backend` provides. `mpi` has the
ranks, `rows` one rank's part and its ghosts, and `recurrence` and `detailed_balance` the graph's
properties. `matrix` hands the rows to PETSc, `krylov` solves with them, and `perron` adds SLEPc.
These only propose: the certificates are those of the serial solvers.
"""
