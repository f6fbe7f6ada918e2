"""How the periodic driver compares states a period apart, mixes them, and leaps ahead."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ctmc_dro.exact.spectral.state import State
from ctmc_solvers.kit.core import Array

_UNSEEN = 1 / 3  # on all modes but the law of N. In a slow approach, their changes sum to three times its change


def _own_rows(states: Sequence[State], directions: Array, scale: float) -> tuple[Array, Callable[[Array], State]]:
    index, mesh = states[-1].index, states[-1].mesh
    states = [state.on(mesh) for state in states]
    first, last, latest = min(each.first for each in states), max(each.last for each in states), states[-1]
    cells, singles = mesh.stencils(first, last - first + 1), index.singles[1][:, 0]
    recurrence = latest.recurrence_on(mesh.totals[first : last + 1], index.degrees)
    modes = np.array([state.carried(first, recurrence) for state in states])
    references = np.array([state.references[1] for state in states])
    means = references @ directions[:, : len(singles)] / references.sum(axis=1, keepdims=True)

    rows = modes * (index.by_class[:, 1:] == 0)
    others = (cells.totals - recurrence[0, 0]) * modes[:, 0]
    if index.degrees > 1:
        others -= recurrence[1, 1] * modes[:, 1]
    rows[:, singles] = modes[:, singles] + (means - means[-1])[..., None] * others[:, None]

    def mix(weights: Array) -> State:
        mixed = latest.references[0], weights @ references
        return replace(
            latest, first=first, modes=np.tensordot(weights, modes, 1), recurrence=recurrence, references=mixed
        )

    held = references @ index.classes.phases[1].belongs.T
    held *= (others @ cells.masses / held.sum(axis=1))[:, None]
    held += modes[:, singles] @ cells.masses @ index.group_parts.T
    rows *= index.weights_with(latest.references)[:, None] * cells.sizes
    rows[:, 1:] *= _UNSEEN
    return np.hstack([rows.reshape(len(states), -1), 2 * held / scale]), mix


def as_rows(states: Sequence[State], directions: Array, ranges: Array) -> tuple[Array, Callable[[Array], State]]:
    """The modes of degree one in class 2 are moved to the last state's reference. Higher ones decay faster.

    Then comes the mean number held of each group of class 2, over its range; and then class 1 alone, if it is followed.
    """
    scale = max(float(ranges[0, states[-1].index.classes.members[1]].max(initial=0.0)), 1.0)
    rows, mix = _own_rows(states, directions, scale)
    if states[-1].alone is None:
        return rows, mix
    more, mix_alone = _own_rows([state.alone for state in states if state.alone], np.zeros((1, 0)), np.inf)
    return np.hstack([rows, _UNSEEN * more]), lambda weights: replace(mix(weights), alone=mix_alone(weights))


def leap(period: float, start: State, end: State) -> State:
    """Give class 2's slow phases the numbers that they would reach, were every period like that from `start` to `end`.

    With Φ for the chances of staying through a period, they still have to change by (y_end - y_start) Φ (1 - Φ)⁻¹. The
    law of N is kept, so the difference is taken from those who came within the period, who are soon replaced.
    """
    phases, held = end.index.classes.phases[1], end.references[1]
    staying = phases.staying(period) * math.exp(start.culled - end.culled)
    change = np.linalg.solve(np.eye(len(held)) - staying.T, (held - start.references[1]) @ staying)
    recent = np.maximum(held - start.references[1] @ staying, 0.0)
    change -= change.sum() * recent / recent.sum()
    return replace(end, references=(end.references[0], np.maximum(held + change, held / 2)))
