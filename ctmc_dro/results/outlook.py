"""A transient in enough detail to draw: its curves at many times, and a band of quantiles of the number detained."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ctmc_dro.chain.changes import NO_CHANGES, Changes
from ctmc_dro.model.pool import Pool
from ctmc_dro.results.records import Record
from ctmc_dro.two_classes.chain.problem import Laws
from ctmc_solvers.kit.core import Array

BAND = (0.05, 0.95)
_EVEN_TIMES, _BAND_EVERY = 400, 4  # the band takes a law at each of its times, so it has fewer
_MOST_CHANGES = 200  # that get times of their own; more could not be told apart
_JUST_BEFORE = 1e-6  # of the horizon


@dataclass(frozen=True)
class Outlook:
    """`band[level, time]` holds the quantiles `BAND` at the `band_times`, where the laws were at hand."""

    record: Record
    band_times: Array | None = None
    band: Array | None = None


def quantiles(law: Array, levels: Sequence[float]) -> Array:
    cumulative = np.cumsum(law)
    return np.searchsorted(cumulative / cumulative[-1], levels)


def course_of(record: Record) -> Changes:
    return Changes(record.model, record.timeline or NO_CHANGES)


def _times(record: Record, even: int) -> Array:
    """Even times, with both sides of each change and of each jump in the arrivals."""
    course, horizon = course_of(record), float(record.curves.t.max())
    cuts = (course.pieces(0.0, horizon), Pool(course.greatest).schedule.stretches(0.0, horizon))
    ends = np.array([end for pieces in cuts for _, end in islice(pieces, _MOST_CHANGES)])
    return np.unique(
        np.concatenate([np.linspace(0, horizon, even + 1), ends, np.maximum(ends - _JUST_BEFORE * horizon, 0)])
    )


def times_to_draw(record: Record) -> Array:
    return _times(record, _EVEN_TIMES)


def with_band(record: Record, laws: Laws) -> Outlook:
    times = _times(record, _EVEN_TIMES // _BAND_EVERY)
    return Outlook(record, times, np.transpose([quantiles(law, BAND) for law in laws.occupancies(times)]))
