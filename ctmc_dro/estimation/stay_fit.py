"""The law of a group's stays: each family by maximum likelihood, and the best by Schwarz's criterion (BIC).

In each interval of a life table, the stays that end are binomial among those at risk. So the likelihood is greatest
where the sum of the squared deviance residuals is least. BIC adds log(stays ended) for each parameter (Volinsky and
Raftery, 2000). SciPy's own fits of censored data take no counts, and so would pass over every stay at every step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ctmc_dro.estimation.life_table import Excess, LifeTable
from ctmc_dro.model.stays import CVS, Exponential, Gamma, Hyperexponential, Lognormal, PhaseType, Stay
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.output import rounded

_LEAST_LOGNORMAL_CV = 0.25  # phases cannot match a narrower one
_STEP = 1e-4  # of a parameter, for a derivative. Each is a logarithm
_SHORTEST, _LONGEST = 0.05, 10.0  # a mean lies between so much of the log's unit and so many of the longest stay seen
_RAREST = 12.0  # the logarithm of the largest ratio of two weights in a mixture
_SPREADS = (1.0, 2.5)  # the logarithm of the ratio of one mean in a mixture to the next, at each start
_ENDED_A_PARAMETER = 10  # a family with more parameters than that allows is not tried
_MOST_STEPS = 60


class _Family(NamedTuple):
    """`excess` and `stay` are functions of the parameters, which begin with the logarithms of so many `means`."""

    name: str
    means: int
    starts: list[Array]
    limits: list[tuple[float, float]]
    excess: Callable[[Array, Array], Array]
    stay: Callable[[Array], Stay]


def _gamma_excess(mean: Array | float, shape: float, days: Array) -> Array:
    x = shape * days / mean
    if shape in (1, 2):  # the closed form is several times as quick
        return mean * np.exp(-x) * (1 + (shape - 1) * x / 2)
    return mean * special.gammaincc(shape + 1, x) - days * special.gammaincc(shape, x)


def _lognormal_excess(x: Array, days: Array) -> Array:
    sigma = math.sqrt(math.log1p(math.exp(2 * x[1])))
    with np.errstate(divide="ignore"):
        z = (x[0] - np.log(days)) / sigma
    return math.exp(x[0]) * special.ndtr(z + sigma / 2) - days * special.ndtr(z - sigma / 2)


def _parts(x: Array) -> tuple[Array, Array]:
    """The weights and the means of a mixture."""
    count = (len(x) + 1) // 2
    odds = np.exp(np.append(0.0, x[count:]))
    return odds / odds.sum(), np.exp(x[:count])


def _mixture_excess(phases: int, x: Array, days: Array) -> Array:
    weights, means = _parts(x)
    return weights @ _gamma_excess(means[:, None], phases, days)


def _mixture(phases: int, x: Array) -> Stay:
    """Of Erlang laws, each of so many `phases`."""
    weights, means = (each[np.argsort(_parts(x)[1])] for each in _parts(x))
    chances = [round(each, 8) for each in weights[:-1].tolist()]
    chances.append(round(1 - sum(chances), 8))
    if phases == 1:
        return (
            Hyperexponential(tuple(chances), tuple(map(rounded, means)))
            if chances[1:]
            else Exponential(rounded(means[0]))
        )
    series = np.eye(phases, k=1) - np.eye(phases)
    rates = linalg.block_diag(*(rounded(phases / mean) * series for mean in means)) + 0.0
    return PhaseType(tuple(np.kron(chances, np.eye(phases)[0]).tolist()), tuple(map(tuple, rates.tolist())))


def _mixtures(name: str, count: int, phases: int, mean: float) -> _Family:
    places = np.arange(count) - (count - 1) / 2
    starts = [np.append(math.log(mean) + spread * places, -np.arange(1, count) * spread / 2) for spread in _SPREADS]
    limits = [(-_RAREST, _RAREST)] * (count - 1)
    return _Family(name, count, starts[:count], limits, partial(_mixture_excess, phases), partial(_mixture, phases))


def _families(mean: float) -> list[_Family]:
    """For stays of about that mean. Mixtures of two phases in series suit stays that are seldom very short."""
    starts = [np.log([mean, 1.1])]
    return [
        _mixtures("exponential", 1, 1, mean),
        _Family(
            "gamma", 1, starts, [(math.log(CVS[0]), math.log(CVS[1]))],
            lambda x, days: _gamma_excess(math.exp(x[0]), math.exp(-2 * x[1]), days),
            lambda x: Gamma(*map(rounded, np.exp(x))),
        ),
        _Family(
            "lognormal", 1, starts, [(math.log(_LEAST_LOGNORMAL_CV), math.log(CVS[1]))],
            _lognormal_excess, lambda x: Lognormal(*map(rounded, np.exp(x))),
        ),
        _mixtures("two exponentials", 2, 1, mean),
        _mixtures("three exponentials", 3, 1, mean),
        _mixtures("two Erlang laws", 2, 2, mean),
        _mixtures("three Erlang laws", 3, 2, mean),
    ]  # fmt: skip


@dataclass(frozen=True)
class StayFit:
    """`mean_error` is the standard error of the mean in days, from Fisher's information, if the family is right."""

    name: str
    stay: Stay
    excess: Excess
    criterion: float
    mean_error: float


def _residuals(table: LifeTable, family: _Family, x: Array) -> Array:
    expected, ended, stayed = (
        table.at_risk * table.hazards(partial(family.excess, x)),
        table.ended,
        table.at_risk - table.ended,
    )
    deviance = special.kl_div(ended, expected) + special.kl_div(stayed, table.at_risk - expected)
    return np.sign(ended - expected) * np.sqrt(2 * np.maximum(deviance, 0.0))


def _fit(table: LifeTable, family: _Family) -> StayFit:
    of_a_mean = math.log(_SHORTEST * table.unit), math.log(_LONGEST * table.edges[-1] * table.unit)
    low, high = np.transpose([of_a_mean] * family.means + family.limits)
    residuals = partial(_residuals, table, family)
    slopes = partial(optimize.approx_fprime, f=residuals, epsilon=_STEP)
    runs = (
        optimize.least_squares(
            residuals,
            np.clip(x, low, high),
            lambda x: np.reshape(slopes(x), (-1, len(x))),
            (low, high),
            max_nfev=_MOST_STEPS,
        )
        for x in family.starts
    )
    x, cost = min(((run.x, run.cost) for run in runs), key=lambda each: each[1])

    def hazards_and_mean(x: Array) -> Array:
        return np.append(table.hazards(partial(family.excess, x)), family.excess(x, np.zeros(1)))

    hazards, gradients = (
        hazards_and_mean(x)[:-1],
        optimize.approx_fprime(x, hazards_and_mean, _STEP).reshape(-1, len(x)),
    )
    information = (gradients[:-1].T * table.at_risk / (hazards * (1 - hazards))) @ gradients[:-1]
    error = math.sqrt(max(gradients[-1] @ np.linalg.pinv(information) @ gradients[-1], 0.0))
    criterion = 2 * cost + len(x) * math.log(table.ended.sum())
    return StayFit(family.name, family.stay(x), partial(family.excess, x), criterion, error)


def fit_stays(table: LifeTable) -> list[StayFit]:
    """Each family that was tried, the best first. Some stay must have ended."""
    mean, ended = float(table.at_risk @ np.diff(table.days)) / table.ended.sum(), table.ended.sum()
    families = [each for each in _families(mean) if _ENDED_A_PARAMETER * (len(each.starts[0]) - 1) <= ended]
    return sorted((_fit(table, family) for family in families), key=lambda fit: fit.criterion)
