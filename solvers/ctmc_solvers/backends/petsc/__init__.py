"""The PETSc back end. Each rank holds its own range of the states: their rows, and their part of every vector.

Whatever a decision rests on is summed over the ranks first, so that all of them take the same one.
"""
