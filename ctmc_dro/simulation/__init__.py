"""A simulation of the system itself, person by person. It does not read the table of transitions."""
