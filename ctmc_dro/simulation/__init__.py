"""A simulation of the system itself, person by person. It shares no dynamics with the chain."""
