"""For the PETSc back end. Import it late, for it needs petsc4py."""

from ctmc_solvers.backends.petsc.ranks import RANKS, WORLD, Layout
from ctmc_solvers.backends.petsc.series import PetscOperator
