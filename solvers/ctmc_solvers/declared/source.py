"""Where a chain's states and jumps come from: its matrices, or its rules as they were when it was declared."""

import pickle

import cloudpickle
import numpy as np

from ctmc_solvers.core.exceptions import InputError, OverMemory
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.catalogue import Catalogue
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.declared.matrices import Whole

SMALL = 10_000  # states; so many are explored at once, and a chain with no more is then built whole
_WITNESSES = 50  # states in which rules that could not be compiled are checked again
_BYTES_PER_JUMP, _BYTES_PER_STATE = 14, 60  # of the whole chain, besides its key and observables, as it is sorted
_STATES_A_LOOK = 2**16  # at the memory


def _whole_bytes(catalogue: Catalogue) -> float:
    declaration = catalogue.declaration
    per_state = _BYTES_PER_STATE + 8 * (declaration.box.words + len(declaration.rewards))
    return per_state * catalogue.size + _BYTES_PER_JUMP * catalogue.jump_count


def _started(declaration: Declaration, options: Options) -> Catalogue:
    catalogue = Catalogue(declaration, options)
    catalogue.numbers(declaration.box.keys(declaration.start[None]))
    return catalogue


def _assembled(catalogue: Catalogue) -> Whole:
    catalogue.require_memory(_whole_bytes(catalogue))
    members = catalogue.in_order(np.arange(catalogue.size, dtype=np.int32))
    keys = catalogue.store.keys[members]
    return Whole(catalogue.declaration.box, keys, catalogue.jumps_among(members), catalogue.declaration.observe(keys))


class Source:
    """The rules of a chain, and the whole of it once that is built.

    Rules are evaluated long after the chain is declared, when a loop may have changed the names that they use. So they
    are kept as a pickle, which holds the values of those names. Each solve unpickles its own copy.
    """

    def __init__(self, declaration: Declaration, options: Options) -> None:
        self.options = options
        catalogue = _started(declaration, options)
        self.has_arrays = declaration.has_arrays
        self.small = catalogue.explore(SMALL)
        self.built = _assembled(catalogue) if self.small else None
        if not self.small and self.has_arrays:
            self.built = self._build(catalogue)

        compiled = declaration.compiled.usable and all(each is not None for each in declaration.traced_rewards)
        self._witnesses = catalogue.store.keys[: catalogue.explored : 1 + catalogue.explored // _WITNESSES].copy()
        self._testimony = None if compiled else self._values(declaration)
        self._rules: bytes | Declaration | None
        try:
            self._rules = cloudpickle.dumps(declaration)
        except Exception:  # a rule holds something like an open file
            self._rules = declaration
        self.varying = (pickle.loads(self._rules) if isinstance(self._rules, bytes) else declaration).varying

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | ({"_rules": None} if self.small and not isinstance(self._rules, bytes) else {})

    def _values(self, declaration: Declaration) -> Array:
        found = [*declaration.fire(declaration.box.states(self._witnesses))]
        if not declaration.has_arrays:
            found.append(declaration.observe(self._witnesses))
        return np.concatenate([np.ravel(each) for each in found], dtype=float)

    def declaration(self) -> Declaration:
        if self._rules is None:
            raise InputError("this chain's rules could not be pickled with it; declare it again")
        declaration = pickle.loads(self._rules) if isinstance(self._rules, bytes) else self._rules
        if self._testimony is not None and not np.array_equal(self._values(declaration), self._testimony):
            raise InputError("a rule gives other values than when the chain was declared; declare the chain again")
        return declaration

    def _build(self, catalogue: Catalogue) -> Whole:
        with task("finding the states"):
            while not catalogue.explore(catalogue.explored + _STATES_A_LOOK):
                catalogue.require_memory(_whole_bytes(catalogue))
            return _assembled(catalogue)

    def whole(self, most_bytes: float = np.inf) -> Whole:
        """It raises `OverMemory` if the chain has too many states."""
        if self.built is None:
            options = self.options.within(self.options.tol, min(most_bytes, self.options.max_bytes))
            try:
                self.built = self._build(_started(self.declaration(), options))
            except OverMemory as error:
                raise error.with_traceback(None) from None  # which would keep the states found so far alive
        return self.built
