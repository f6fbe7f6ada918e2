"""Tools that a test may need and a machine may lack."""

import importlib.util
import os

import pytest

NEEDS = {"cholmod": "sksparse", "petsc": "petsc4py"}


def need(*found):
    """Skip where an optional tool is absent. In CI it must be there."""
    if not all(found):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("an optional tool is not installed")


def installed(module):
    return importlib.util.find_spec(module) is not None
