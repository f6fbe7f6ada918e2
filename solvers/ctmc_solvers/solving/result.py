"""What a solve of a `Chain` returns, and how it is made from what a method gives."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ctmc_solvers.core.checks import number
from ctmc_solvers.core.errors import Range, StatedError
from ctmc_solvers.core.types import Array, Stats
from ctmc_solvers.declared.matrices import Matrices


@dataclass(frozen=True, eq=False)
class Result:
    """A solution of a `Chain`. Each dict has a key for every variable, measure and counter; a counter gives a rate.

    Attributes
    ----------
    method : str
        What ran.
    t : ndarray
        The times. Empty if stationary.
    curves : dict of ndarray
        The expected values at those times.
    means : dict of float
        The stationary values, or the averages over the period. Empty for a transient.
    errors : dict of float, or None
        Absolute errors, which cover `means` and `curves`. None for the PSA, an approximation.
    error : float or None
        The total-variation error from which they follow.
    error_kind : str or None
        "bound" (proved, rounding aside) or "estimate".
    stats : dict
        Work counters, for people to read; its keys may change.
    """

    method: str
    t: Array
    curves: dict[str, Array]
    means: dict[str, float]
    errors: dict[str, float] | None
    error: float | None
    error_kind: str | None
    stats: Stats
    _law: Callable[[float], Array] = field(repr=False)

    def distribution(self, t: float = 0.0) -> Array:
        """The law at one time, within `error` and at most `tol` more.

        Parameters
        ----------
        t : float
            Any time from 0; it need not be among those solved for.

        Returns
        -------
        ndarray
            The probability of each of the chain's states.

        Examples
        --------
        >>> from ctmc_solvers import stationary
        >>> print(stationary([[-3, 3], [1, -1]]).distribution())
        [0.25 0.75]
        """
        return self._law(number("t", t))


@dataclass(frozen=True)
class Outcome:
    """What a method gives.

    Attributes
    ----------
    observed : [time, observable].
    averages : [shape, observable], of the shapes times the observables over the period. None for a transient.
    error : in total variation. None for an approximation.
    fits_shapes : whether the error includes that of the shapes themselves, which polynomials stood for.
    """

    method: str
    observed: Array
    averages: Array | None
    error: StatedError | None
    stats: Stats
    law: Callable[[float], Array]
    fits_shapes: bool = False

    def result(self, chain: Matrices, t: Array) -> Result:
        curves: dict[str, Array] = {}
        means: dict[str, float] = {}
        if len(t):
            curves = chain.measures.evaluate(chain.schedule.weigh(t, self.observed))
        if self.averages is not None:
            means = {name: float(mean) for name, mean in chain.measures.evaluate(self.averages).items()}
        if self.error is None:
            return Result(self.method, t, curves, means, None, None, None, self.stats, self.law)

        errors = {}
        for name, (span, size) in chain.measures.ranges(chain.schedule.peaks).items():
            if self.fits_shapes:  # the error of a shape counts against the whole value
                span += size
            errors[name] = self.error.of_mean(Range(span, size))
        size, kind = self.error.size, self.error.kind.value
        return Result(self.method, t, curves, means, errors, size, kind, self.stats, self.law)
