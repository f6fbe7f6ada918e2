"""All that a model with solvers of its own, such as `ctmc_dro`, may take from this package beyond its public names.

These modules only name things that are defined beneath them. They are not public, and import-linter lets `ctmc_dro`
import no others.
"""
