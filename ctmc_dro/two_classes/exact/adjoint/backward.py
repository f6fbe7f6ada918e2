"""Backwards through the steps of a periodic solve, as an integrator in reversed time for the periodic driver."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.split import out_of_reach
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.two_classes.chain.course import Stage
from ctmc_dro.two_classes.exact.adjoint import closed_form, inputs, sweeps
from ctmc_dro.two_classes.exact.adjoint.sweeps import INPUTS, LAMBDA2, MEAN, REWARD_B, REWARD_P, REWARDS, WEIGHTS
from ctmc_dro.two_classes.exact.charlier.closed_form import ClosedFormStep
from ctmc_dro.two_classes.exact.charlier.collocation import CollocationStep
from ctmc_dro.two_classes.exact.charlier.forcing import FRACTIONS, NODES
from ctmc_dro.two_classes.exact.charlier.modes import NO_MASS, Modes
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array, Schedule, ToleranceError, heartbeat
from ctmc_solvers.kit.kernels import zeros
from ctmc_solvers.kit.stepping import ALONE, Step, StepError

_RANGE_OVER_DEVIATION = 50  # for a geometric law; for a normal one it is about 16
_PARTS = ((0,), (2, 1))  # of a step, latest first: the whole for the coarse solution, and the halves for the fine


class ForwardStep(NamedTuple):
    """A step of the forward solve, with the scale n̄ of its modes and the modes `after` it."""

    stage: Stage
    scale: float
    step: CollocationStep | ClosedFormStep
    after: Modes


@dataclass(frozen=True)
class AdjointValues:
    """u as [reward, k, N - first], for the coarse solution and the fine, at the end of the step numbered `index`.

    It is on that step's range of N, and before any change of beds, so that it pairs with the modes `after` the step.
    """

    index: int
    both: list[Array]


@dataclass(frozen=True)
class _GradientShare:
    """A share of the derivatives, as [solution, reward, parameter]. It stands in for the integrals of a step."""

    share: Array

    def at(self, times: Array) -> Array:
        raise NotImplementedError("a gradient has no curve")

    def integral(self, start: float, end: float) -> Array:
        return self.share


def _on_range(values: Array, first: int, totals: Array) -> Array:
    """Beyond its own range, where the law has no weight, u is taken as flat."""
    return values.take(totals - first, axis=-1, mode="clip")


class Backward:
    """`tape` holds the steps of one period in order. Errors in u are held to `tol`, as `as_rows` measures them."""

    communicator = ALONE

    def __init__(self, rates: Rates, tape: Sequence[ForwardStep], tol: float) -> None:
        self.rates, self.tape, self.tol = rates, tape, tol
        self.schedule = Schedule((), rates.period)
        forcings = [taken.step.forcing for taken in tape]
        self.middles = np.array([forcing.start + forcing.length / 2 for forcing in forcings])
        times = np.concatenate([forcing.start + forcing.length * FRACTIONS for forcing in forcings])
        found = inputs.directions(rates, times, np.concatenate([forcing.rates for forcing in forcings], axis=1))
        self.directions = np.ascontiguousarray(np.moveaxis(found.reshape(*found.shape[:2], len(tape), -1), 2, 0))
        self._space = zeros(max((2 * len(each.after.fine) + 4) * each.after.fine.shape[1] for each in tape))

    def guess(self, t: float) -> AdjointValues:
        """u = 0, at that reversed time."""
        index = int(np.searchsorted(self.middles, self.rates.period - t)) - 1
        after = self.tape[index].after
        return AdjointValues(index, [np.zeros((len(REWARDS), *modes.shape)) for modes in (after.coarse, after.fine)])

    def steps(self, state: AdjointValues, start: float, end: float) -> Iterator[Step[AdjointValues]]:
        gradient = np.zeros((len(_PARTS), len(REWARDS), len(inputs.PARAMETERS)))
        low, high = np.searchsorted(self.middles, self.rates.period - np.array([end, start]))
        both = [values.copy() for values in state.both]  # a step works in place
        for index in range(high - 1, low - 1, -1):
            taken = self.tape[index]
            if isinstance(taken.step, ClosedFormStep):
                first, both = taken.step.before.first, self._closed_form(index, taken.step, both, gradient)
            else:
                first, both = taken.after.first, self._collocation(index, taken.step, both, gradient)
            both = [self._at_end(index - 1, first, values, share) for values, share in zip(both, gradient, strict=True)]
            heartbeat()
        yield Step(start, end, AdjointValues(int(low) - 1, both), _GradientShare(gradient), StepError())

    def _at_end(self, index: int, first: int, values: Array, gradient: Array) -> Array:
        """u at the end of a step, from its `values` at the start of the next, whose range begins at `first`.

        Each mode's sum over N is known, so a constant is taken out of u, and enters through the derivative of that sum.
        What is left forgets its guess as fast as the law does.
        """
        taken, following = self.tape[index], self.tape[index + 1]
        totals = taken.after.totals
        count, n = values.shape[1], float(taken.step.forcing.n1[-1])
        before, after = taken.stage.rates.beds, following.stage.rates.beds
        by_mean = np.zeros(len(REWARDS))
        if before != after:  # the transpose of `basis.with_beds`
            counts, _ = following.stage.mandatory.law(following.step.forcing.start)
            i = counts[(min(before, after) < counts) & (counts <= max(before, after))]
            moved = _on_range(values, first, np.minimum(i, after))
            moved[REWARD_P, 0] += np.maximum(i - after, 0)
            by_mean += np.sign(after - before) * np.tensordot(moved, inputs.slope(i, i, n, following.scale, count))
        values = _on_range(values, first, np.minimum(totals, after))
        if before != after:
            values[REWARD_P, 0] += np.maximum(totals - after, 0)
            values *= (taken.scale / following.scale) ** (np.arange(count)[:, None] / 2)

        sizes = np.abs(taken.after.fine[0]) + TINY
        constants = values @ (sizes / sizes.sum())
        if not out_of_reach(before, n):
            by_mean += constants @ inputs.of_sums(before, n, taken.scale, count)
        gradient += np.outer(by_mean, self.directions[index, :, MEAN, -1])
        return values - constants[..., None]

    def _collocation(self, index: int, step: CollocationStep, both: list[Array], gradient: Array) -> list[Array]:
        (stage, scale, _, after), forcing = self.tape[index], step.forcing
        rates, width = stage.rates, after.fine.shape[1]
        model = (rates.mu1, rates.mu2, rates.nu, float(scale), float(rates.threshold))
        at_beds = after.last == rates.beds
        has_source = at_beds and forcing.split.within.max() >= NO_MASS
        for values, parts, share in zip(both, _PARTS, gradient, strict=True):
            count, length = values.shape[1], forcing.length / len(parts)
            space = self._space[: (2 * count + 4) * width].reshape(-1, width, STAGES)
            allowed = self.tol * min(1.0, _spread(width) * rates.slowest * length)
            for part in parts:
                nodes = slice(part * NODES + 1, (part + 1) * NODES)
                known = forcing.rates[:, nodes].copy()
                partials, tops = np.zeros((len(REWARDS), len(INPUTS), STAGES)), np.zeros((len(REWARDS), count, STAGES))
                if not sweeps.step_back(
                    values, step.stages[part], space, sweeps.TABLES, after.first, known, length, model, at_beds,
                    allowed, partials, tops,
                ):  # fmt: skip
                    raise ToleranceError(f"the backward equation did not converge at t = {forcing.start:.4g}")
                if forcing.split.rented.any():
                    partials += inputs.of_rented_beds(rates, known, tops * has_source, scale)
                share += length * np.einsum("ris,pis->rp", partials * WEIGHTS, self.directions[index, :, :, nodes])
        return both

    def _closed_form(self, index: int, step: ClosedFormStep, both: list[Array], gradient: Array) -> list[Array]:
        stage, scale, _, after = self.tape[index]
        slopes = closed_form.thinning_slopes(step, stage.rates, self.directions[index])
        found = []
        for values, modes, share in zip(both, (step.before.coarse, step.before.fine), gradient, strict=True):
            before, partials = closed_form.step_back(step, modes, values, after.first, scale)
            share += partials @ slopes
            found.append(before)
        if not step.thinning.admitted:  # B is λ2
            halves = self.directions[index, :, LAMBDA2, NODES:].reshape(-1, 2, NODES)[..., 1:].sum(axis=1)
            gradient[:, REWARD_B] += step.forcing.length / 2 * halves @ WEIGHTS
        return found

    def as_rows(self, states: Sequence[AdjointValues]) -> tuple[Array, Callable[[Array], AdjointValues]]:
        """An error in u moves a derivative by its product with that of the law. A unit rate of extra arrivals shifts
        the law by 1 / μ, which changes it by that over its spread, and reaches the next N however unlikely that is."""
        index = states[-1].index
        modes = np.abs(self.tape[index].after.fine)
        padded = np.pad(modes + modes[0], ((0, 0), (1, 1)))
        sizes = np.max([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], axis=0)
        coarse, fine = (np.array([state.both[solution] for state in states]) for solution in range(len(_PARTS)))
        rows = fine * sizes / (self.rates.slowest * self.rates.period * _spread(modes.shape[1]))

        def mix(weights: Array) -> AdjointValues:
            return AdjointValues(index, [np.tensordot(weights, each, 1) for each in (coarse, fine)])

        return rows.reshape(len(states), -1), mix


def _spread(width: int) -> float:
    """A low guess at the standard deviation of N, from its range."""
    return max(width / _RANGE_OVER_DEVIATION, 1.0)
