"""Proved bounds on the annual values of a small model with groups, from the backward equation of its whole chain.

Let u(t, x) be the reward from time t to the end of the period, plus any function h of the state then. In the periodic
regime the law is the same at both ends, so the period's mean reward is the mean of u(0, ·) - h, and lies between its
least and its greatest value (Odoni, 1969). Taking u(0, ·) for the next h brings the two together. The proof, with the
errors of the steps and of the upper end of Q1, is in docs/proofs.md.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctmc_dro.chain.group_rules import Rules
from ctmc_dro.exact import whole_chain
from ctmc_dro.model.model import beds_vary
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array, InputError, Options, heartbeat
from ctmc_solvers.kit.stepping import TooFewPeriods, anderson_weights

MOST_STATES = 100_000
_MOST_WORK = 3e9  # states times jumps of the fastest in a period: some minutes
_JUMPS_A_STEP = 3.0  # of the fastest state. The series then loses under three digits to rounding
_RADIANS_A_STEP, _SHAPE_DEGREE = 0.1, 6  # a shape is then its polynomial to within 1e-14
_MOST_TERMS = 60
_STEP_SHARE, _CUT_SHARE = 0.1, 0.01  # of the error allowed
_GAIN, _PERIODS_MIXED = 1e-3, 12  # the most by which a period is expected to cut the error; and those that are mixed
_POINTS = (1 - np.cos((2 * np.arange(_SHAPE_DEGREE + 1) + 1) * np.pi / (2 * _SHAPE_DEGREE + 2))) / 2  # Chebyshev's
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))


class ProvedAverages(NamedTuple):
    """Annual Q2, B and P."""

    values: Array
    errors: Array
    states: int
    periods: int


def _parts(rules: Rules, most: int, states: Array) -> tuple[sparse.csr_array, Array]:
    """The generators A_k of the shapes 1, f_1, …, one above the other; and the rewards [shape, state, Q2 or B or P]."""
    pool, ends, count = rules.pool, rules.ends(most), len(states)
    x, sides = dict(zip(ends, states.T.astype(float), strict=True)), [end + 1 for end in ends.values()]
    keys = np.ravel_multi_index(tuple(states.T), sides)  # ascending
    rewards, rows, columns, entries = np.zeros((pool.mix.shape[1], count, 3)), [], [], []
    rewards[0, :, 0] = rules.others(x)
    for move in rules.moves(most):
        mix = np.eye(1, len(rewards))[0] if move.group is None else pool.mix[move.group]
        shape, rates = int(mix.argmax()), mix.max() * move.factor * move.rate(x) * move.when(x) + np.zeros(count)
        rewards[shape, :, 1:] += np.outer(
            rates, [sum(n for name, n in move.counts.items() if name[0] == k) for k in "BP"]
        )
        (where,) = np.nonzero(rates)
        moved = states[where] + [move.change.get(name, 0) for name in ends]
        rows += [shape * count + where] * 2
        columns += [keys.searchsorted(np.ravel_multi_index(tuple(moved.T), sides)), where]
        entries += [rates[where], -rates[where]]
    places = tuple(np.concatenate([np.zeros(0, int), *each]) for each in (rows, columns))
    return sparse.csr_array((np.concatenate([[], *entries]), places), shape=(len(rewards) * count, count)), rewards


def _largest(values: Array) -> Array:
    """Of `values[…, state, reward]` in size, over the states."""
    return np.abs(values.swapaxes(-1, -2), order="C").max(axis=-1)


class _TaylorBackward:
    """-u′ = Σ f_k(t) (A_k u + r_k), by Taylor series. Its flow never raises the largest error, so residuals add up."""

    def __init__(self, pool: Pool, parts: sparse.csr_array, rewards: Array) -> None:
        self.schedule, self.parts, self.rewards, count = pool.schedule, parts, rewards, parts.shape[1]
        self.fastest = float(
            max(-(pool.schedule.peaks @ [parts.diagonal(-k * count) for k in range(len(rewards))]).min(), 1.0)
        )
        bounds = [0.0, *(shape._derivative_bound(_SHAPE_DEGREE + 1) for shape in self.schedule.profiles)]
        self._remainders = (
            2 * np.array(bounds) / math.factorial(_SHAPE_DEGREE + 1) / (4 * pool.period) ** (_SHAPE_DEGREE + 1)
        )
        radians = self.schedule.frequency(_SHAPE_DEGREE + 1) / pool.period
        self._longest = 1 / max(self.fastest / _JUMPS_A_STEP, radians / _RADIANS_A_STEP)

    def _step(self, u: Array, shapes: Array, length: float, allowed: Array) -> tuple[Array, Array]:
        """u one step earlier, and a bound on the error added. `shapes[power, k]` are polynomials in the share gone."""
        slopes = np.zeros((len(shapes), *u.shape))  # the coefficients of the right side, from the present power on
        total, term, sizes = u.copy(), u, np.zeros((len(self.rewards), u.shape[1]))
        for power in range(_MOST_TERMS):
            flows = (self.parts @ term).reshape(self.rewards.shape) + self.rewards * (power == 0)
            slopes += length * np.tensordot(shapes, flows, 1)
            sizes += _largest(flows)
            residual = _largest(slopes).sum(axis=0) / (power + 1)
            if (residual <= allowed).all() or power == _MOST_TERMS - 1:
                break
            term = slopes[0] / (power + 1)
            total += term
            slopes[:-1], slopes[-1] = slopes[1:], 0.0
        return total, residual + length ** (_SHAPE_DEGREE + 2) * self._remainders @ sizes

    def through(self, u: Array, period: float, allowed: Array) -> tuple[Array, Array]:
        """From the end of the period to its start. An error of so much a year is `allowed`."""
        error = np.zeros(u.shape[1])
        for start, stop in reversed([*self.schedule.stretches(0.0, period)]):
            ends, length = np.linspace(start, stop, math.ceil((stop - start) / self._longest) + 1, retstep=True)
            for end in ends[:0:-1]:
                levels = self.schedule.within(end - length * _POINTS, start, stop)
                u, added = self._step(
                    u, _TO_POWERS @ levels if self.schedule.smooth else levels[:1], length, allowed * length
                )
                error += added
                heartbeat()
        return u, error


def _chain(pool: Pool, period: float, chance: float, options: Options) -> _TaylorBackward:
    if beds_vary(pool.model):
        raise InputError("its whole chain has no bed plan")
    rules, most = Rules(pool), whole_chain.mandatory_end(pool, period, chance) + pool.largest_batches[0]
    if whole_chain.count_states(rules, most) > MOST_STATES:
        raise InputError(f"its whole chain has over {MOST_STATES:,} states, or too many kinds of move")
    states = whole_chain.declared(rules, most, options.max_memory).states
    backward = _TaylorBackward(pool, *_parts(rules, most, states))
    if len(states) * backward.fastest * period > _MOST_WORK:
        raise InputError(f"its whole chain of {len(states):,} states has phases too short beside the period")
    return backward


def _mixed(passes: list[tuple[Array, Array]]) -> Array:
    """The next h, by Anderson's mixing of the latest pairs of h and u. Any h gives a bound."""
    before, after = (np.array(each) - np.mean(each, axis=1, keepdims=True) for each in zip(*passes, strict=True))
    return np.column_stack([anderson_weights((after - before)[..., k]) @ after[..., k] for k in range(after.shape[2])])


def prove(pool: Pool, allowed_for: Callable[[Array], Array], options: Options) -> ProvedAverages:
    """`allowed_for` gives the errors allowed, where the values are at least so large.

    It raises an `InputError` that says why, where the model has no such chain.
    """
    memory = max(group._law._slowest_decay for group in pool.groups) / DAYS
    period = memory if pool.schedule.constant else pool.period
    greatest = np.maximum([pool.beds, *pool.by_class(pool.peak_arrivals)[::-1]], 1.0)  # of the rewards
    chance = _CUT_SHARE * float((allowed_for(0 * greatest) / greatest).min()) * period / (period + memory)
    backward = _chain(pool, period, chance, options)
    passes: list[tuple[Array, Array]] = []
    h, aim = np.zeros(backward.rewards.shape[1:]), _GAIN * greatest
    for count in range(1, options.max_periods + 1):
        u, in_steps = backward.through(h, period, _STEP_SHARE * aim)
        least, most = (u - h).min(axis=0) / period, (u - h).max(axis=0) / period
        errors = (most - least) / 2 + (in_steps + 2 * chance * (greatest * period + 2 * np.ptp(h, axis=0))) / period
        if (errors <= (allowed := allowed_for((least + most) / 2 - errors))).all():
            return ProvedAverages((least + most) / 2, errors, len(h), count)
        passes = [*passes[1 - _PERIODS_MIXED :], (h, u)]
        h, aim = _mixed(passes), np.maximum(allowed, _GAIN * errors)
    raise TooFewPeriods(f"the bound was not reached in {options.max_periods} periods; raise max_periods or loosen tol")
