"""The CHOLMOD back end. A generator is not symmetric, so it gives only an ordering, and LU does the rest."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ctmc_solvers.core.types import Array


def dissection_ranks(parts: Sequence[sparse.sparray]) -> Array:
    """Each state's place in the nested dissection of the moves in `parts`."""
    from sksparse import cholmod  # optional

    pattern = sparse.csr_array(sum(map(abs, parts)))
    symmetric = sparse.csc_matrix(pattern + pattern.T + sparse.identity(pattern.shape[0]))
    if hasattr(cholmod, "analyze"):  # scikit-sparse 0.4
        return np.argsort(cholmod.analyze(symmetric, mode="simplicial", ordering_method="nesdis").P())
    return np.argsort(cholmod.nesdis(sparse.csc_array(symmetric)))
