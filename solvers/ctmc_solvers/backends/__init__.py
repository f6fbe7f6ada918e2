"""Who holds the matrices: SciPy, or the optional CHOLMOD and PETSc."""
