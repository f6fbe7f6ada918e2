"""A chain of the user's own: declared by its state variables and events, or given as SciPy matrices."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ctmc_solvers.core.checks import number
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.options import MAX_MEMORY, Options
from ctmc_solvers.declared.declaration import Box, Declaration, Event, named
from ctmc_solvers.declared.matrices import Matrices, Measures
from ctmc_solvers.declared.rules import Evaluator, Rule
from ctmc_solvers.seasons.profiles import Profile
from ctmc_solvers.seasons.schedule import Schedule

Matrix: TypeAlias = sparse.sparray | sparse.spmatrix | ArrayLike

_ROW_SUM = 1e-10  # how far from zero a row may sum, over its exit rate; rates read from text have about ten digits


def _checked(matrix: Matrix, what: str) -> sparse.csr_array:
    """A copy of a generator, with each diagonal entry rebuilt from its row."""
    try:
        given = sparse.csr_array(matrix)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a matrix: {error}") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(f"{what} must be square, not of shape {given.shape}")
    if np.iscomplexobj(given.data) or not np.isfinite(given.data).all():
        raise InputError(f"{what} holds an entry that is not a finite real number")

    rates = sparse.coo_array(given.astype(float) - sparse.diags_array(given.diagonal().astype(float)))
    if (rates.data < 0).any():
        k = np.argmin(rates.data)
        raise InputError(f"{what} has the negative rate {rates.data[k]:g} from state {rates.row[k]} to {rates.col[k]}")

    exits = rates @ np.ones(given.shape[0])
    sums = exits + given.diagonal()
    precision = np.finfo(given.dtype).eps if given.dtype.kind == "f" else 0.0
    allowed = np.maximum(_ROW_SUM, precision * np.diff(given.indptr)) * exits
    if (bad := np.abs(sums) > allowed).any():
        row = np.argmax(bad)
        raise InputError(f"row {row} of {what} sums to {sums[row]:g}; a generator's rows sum to zero")
    return sparse.csr_array(rates - sparse.diags_array(exits))


class Chain:
    """A chain with generator A0 + Σ f_k(t) A_k, on the states that its events reach from `start`.

    Parameters
    ----------
    variables : dict
        From the name of each integer variable to its (least, most) value.
    events : sequence of Event
        The kinds of jump.
    start : dict, optional
        The first state. A variable left out starts at its least value.
    measures : dict, optional
        From names to rules of the state whose means are wanted. The variables and counters always are.
    period : float
        Of the profiles, in the rates' unit of time.
    max_memory : float
        In GB. A chain that needs more to build is refused.

    Attributes
    ----------
    states : ndarray
        [state, variable], in lexicographic order.

    Examples
    --------
    >>> from ctmc_solvers import Chain, Event
    >>> arrival = Event(lambda x: 3 * (x.busy < 2), {"busy": 1})
    >>> departure = Event(lambda x: x.busy, {"busy": -1})
    >>> Chain({"busy": (0, 2)}, [arrival, departure])
    Chain(3 states of busy)
    """

    def __init__(
        self,
        variables: Mapping[str, tuple[int, int]],
        events: Sequence[Event],
        *,
        start: Mapping[str, int] | None = None,
        measures: Mapping[str, Rule] | None = None,
        period: float = 1.0,
        max_memory: float = MAX_MEMORY,
    ) -> None:
        box = Box(variables)
        period = number("period", period, above=True)
        declared = Declaration(box, events, measures)
        first = box.start(start)
        keys = declared.reachable(first, Options(max_memory=max_memory))
        self.states, parts, rewards = declared.assemble(keys)
        schedule = Schedule(declared.profiles, period)
        self._matrices = Matrices(box.names, self.states, parts, schedule, Measures.of(rewards, len(parts), len(keys)))
        self._start = int(np.count_nonzero(keys < first))

    @classmethod
    def from_generator(
        cls,
        fixed: Matrix,
        varying: Mapping[Profile, Matrix] | None = None,
        *,
        measures: Mapping[str, ArrayLike | Rule] | None = None,
        period: float = 1.0,
    ) -> "Chain":
        """A chain from its matrices. Its one variable, `state`, is the row, and starts at 0.

        Parameters
        ----------
        fixed : sparse matrix or array
            The generator A0. Entry [a, b] is the rate from state a to b, and each row sums to zero.
        varying : dict, optional
            From each profile f_k to its generator A_k.
        measures : dict, optional
            From names to arrays over the states.
        period : float
            Of the profiles, in the rates' unit of time.

        Returns
        -------
        Chain

        Examples
        --------
        >>> from ctmc_solvers import Chain, Sinusoid
        >>> Chain.from_generator([[0, 0], [1, -1]], {Sinusoid(0.5): [[-3, 3], [0, 0]]})
        Chain(2 states of state)
        """
        varying = {} if varying is None else varying
        if not isinstance(varying, Mapping) or not all(isinstance(profile, Profile) for profile in varying):
            raise InputError("varying must map profiles to generators")
        parts = [_checked(fixed, "the generator")]
        parts += [_checked(part, f"the generator of {profile}") for profile, part in varying.items()]
        if len({part.shape for part in parts}) > 1:
            raise InputError("the generators differ in shape")

        variables = ["state"]
        states = np.arange(parts[0].shape[0])[:, None]
        rewards = {
            (name, 0): Evaluator(rule, variables, f"measure {name}")(states)
            for name, rule in named("measures", measures, "arrays over the states").items()
        }
        schedule = Schedule(tuple(varying), number("period", period, above=True))
        chain = cls.__new__(cls)
        chain.states = states
        chain._matrices = Matrices(variables, states, parts, schedule, Measures.of(rewards, len(parts), len(states)))
        chain._start = 0
        return chain

    def generator(self, t: float | None = None) -> sparse.csr_array:
        """The generator at one time.

        Parameters
        ----------
        t : float, optional
            By default the mean rates are taken.

        Returns
        -------
        scipy.sparse.csr_array
            Entry [a, b] is the rate from state a to b.

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event, Steps
        >>> failure = Event(lambda x: 2 * x.up, {"up": -1}, Steps([1, 3]))
        >>> print(Chain({"up": (0, 1)}, [failure], start={"up": 1}).generator(0.75).toarray())
        [[ 0.  0.]
         [ 3. -3.]]
        """
        matrices = self._matrices
        levels = matrices.mean_levels if t is None else matrices.schedule(number("t", t))
        return matrices.generator(levels)

    def index(self, **state: int) -> int:
        """The number of a state.

        Parameters
        ----------
        **state : int
            The value of every variable.

        Returns
        -------
        int
            Its row in `states`, in the generator and in any distribution.

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event
        >>> Chain({"n": (5, 9)}, [Event(lambda x: x.n < 9, {"n": 1})]).index(n=7)
        2
        """
        variables = self._matrices.variables
        if state.keys() != set(variables):
            raise InputError(f"a state needs a value for each of {', '.join(variables)}")
        found = np.flatnonzero((self.states == [state[name] for name in variables]).all(axis=1))
        if not len(found):
            raise InputError(f"the chain does not reach the state {state}")
        return int(found[0])

    def __repr__(self) -> str:
        return f"Chain({len(self.states):,} states of {', '.join(self._matrices.variables)})"
