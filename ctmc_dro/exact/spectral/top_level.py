"""What a mandatory arrival does at N = s, where it takes a nonmandatory person's bed, or else rents one."""

from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral.levels import Basis, TopLevel, values_at
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_solvers.kit.core import TINY, Array

RIDGE = 1e-11  # relative, for a level that has fewer states than polynomials


class Top(NamedTuple):
    """For each pair of a degree q and a count of polynomials, padded with zeros.

    Attributes
    ----------
    arrival : [top, k, j, stage]: the modes after the arrival, from those before it; less what i + 1 alone would give.
    renting : [top, k, stage]: what it makes of the state (s, 0), whose arrival rents a bed and must be taken back.
    returning : [k, stage]: P_k(s), for the return from Q1 = s + 1.
    over_others : [top, j, stage]: the mean of a composition over Q2, from its modes.
    """

    arrival: Array
    renting: Array
    returning: Array
    over_others: Array


def falling_powers(others: Array, most: int) -> Array:
    """Y (Y - 1) … (Y - q + 1), or zero where Y < q; as [q, …] for q up to the `most`."""
    return np.cumprod([np.ones(others.shape), *(np.maximum(others - q, 0) for q in range(most))], axis=0)


def without_victims(tops: int, degrees: int) -> Top:
    """For a range that ends below the beds; or for one class, in which a mandatory arrival there always rents."""
    ones = np.ones((tops, degrees, STAGES))
    return Top(np.zeros((tops, degrees, degrees, STAGES)), ones, ones[0], 0 * ones)


def at_the_beds(tops: list[tuple[int, int]], beds: int, basis: Basis, level: TopLevel, shift: Array) -> Top:
    """`shift[stage, k, j]` writes P_k(i + 1) in the P_j(i).

    A composition of degree q in class 2 vanishes where Y = Q2 < q. So it is taken as the weight times
    Y (Y - 1) … (Y - q + 1) times a polynomial, of which the victim's factor q / Y is again a smooth function.

    With q = 0, the polynomials give the state (s, 0) nearly its known mass. The rest would be carried to i = s + 1,
    where they are large, and so would grow. As far as they can tell that state from the next, it is kept at i = s.
    """
    (q, counts), degrees = np.transpose(tops), len(basis.a)
    others, roots = level.others, level.roots.transpose(2, 0, 1)
    kept = np.arange(degrees) < counts[:, None, None]  # [top, 1, k]

    falling = falling_powers(others, q.max())
    weights = np.array([falling, falling / np.maximum(others, 1)])[:, :, None, None]
    gram, divided = ((roots * weights) @ roots.swapaxes(1, 2))[:, q] * (kept[..., None] & kept[:, :, None])
    ridge = (RIDGE * gram[..., :1, :1] + TINY) * np.eye(degrees)
    solved = np.linalg.solve(gram + ridge, np.concatenate([divided, ridge], axis=3)).swapaxes(2, 3)
    over_others, unreal = solved[:, :, :degrees], solved[:, :, degrees:]  # the second is what no state with Y ≥ q has
    taken = (q * over_others.T + (q > 0) * unreal.T).T

    at_beds, beyond = (values_at(np.array([each[:, -1] for each in basis]), i) for i in (beds, beds + 1))
    alone = roots[:, :, 0] * (others[0] == 0) * kept * (q == 0)[:, None, None]  # [top, stage, k], of the state (s, 0)
    held_back = np.square(alone).sum(axis=2, keepdims=True) * (beyond - at_beds).T
    arrival = -shift @ taken - held_back[..., None] * (alone[..., :1] * alone)[:, :, None]
    return Top(
        arrival=np.ascontiguousarray(np.moveaxis(arrival, 1, 3)),
        renting=beyond - held_back.swapaxes(1, 2),
        returning=at_beds,
        over_others=over_others[:, :, 0].swapaxes(1, 2),
    )
