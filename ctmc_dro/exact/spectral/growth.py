"""Which modes should leave a given error, judged from the sizes that they had in the last solve.

The rules are measured ones, good to a factor of a few. They choose the next solve; `refinement` then checks it.
"""

import math

import numpy as np

from ctmc_dro.exact.spectral.classes import Classes
from ctmc_dro.exact.spectral.index_set import Size
from ctmc_solvers.kit.core import TINY, Array

MOST_POLYNOMIALS, MOST_DEGREE = 32, 16
LEAST_MORE = 2  # polynomials from one solve to the next, for neighbouring numbers can agree by chance
_MORE = 0.25  # their share. Where class 2 is scarce, the error falls only as a power of their number
_SAFE_POLYNOMIALS, _SAFE_SHARE = 4, 0.55  # of a level's states. Nearer to all of them, the recurrence loses its digits
_SAFE_SHARE_IN_BATCHES = 0.75  # their weight is flatter
_FEW_STATES = 24  # at a level. With so few, unequal numbers of polynomials make the error erratic
_FIRST = ((4, math.inf), (3, 0.004), (2, 0.05))  # by degree: the polynomials, and the Hankel values left out
_EFFECT = 10.0  # of a degree on the answer, over the weighted size of its modes
_A_HANKEL = 1.5  # the share of that effect that is lost, for each unit of the Hankel values left out
_AT_WORST = 40.0  # the highest that has been seen
_SAFELY = 0.3  # of the loss allowed. Directions are always added, unless even the worst would lose less
_LEARNT, _LEAST_TRUST = 2.0, 0.15  # effects are scaled down to foretell twice an error that was seen, but only so far
_WEIGHED, _LEAST_WEIGHED = 4.0, 0.01  # the same, where what was seen is the effect of having any directions
_LEAST_RATIO, _USUAL_RATIO, _MOST_RATIO = 0.02, 0.05, 0.15  # of the effect of one degree to that of the degree before
_FASTEST_FALL, _SLOWEST_FALL = 0.1, 0.4  # of the error, with each polynomial
_FALL_A_SIZE = 0.6  # that fall, over the fall of their sizes


class Growth:
    """Of the index sets for these `classes`."""

    def __init__(self, classes: Classes) -> None:
        self.classes, self.trust, self._least_trust = classes, 1.0, _LEAST_TRUST
        self.states = classes.greatest.beds + 1 if classes.both else 1  # at the top level
        share = _SAFE_SHARE if classes.is_single else _SAFE_SHARE_IN_BATCHES
        self.most = min(MOST_POLYNOMIALS, self.states, _SAFE_POLYNOMIALS + int(share * self.states))
        self.highest = MOST_DEGREE
        if classes.is_poisson:  # no more people than the beds have phases to tell
            self.highest = min(MOST_DEGREE, max(classes.greatest.beds, 1))

    def _used(self, allowed: float) -> tuple[int, int]:
        first, second = self.classes.balanced
        return first.needed(allowed) if self.classes.follows_first else 0, second.needed(allowed)

    def _left_out(self, used: tuple[int, int]) -> float:
        first, second = self.classes.balanced
        return float((first.beyond[used[0]] if self.classes.follows_first else 0.0) + second.beyond[used[1]])

    def limited(self, sizes: list[Size], most: int) -> list[Size]:
        """To those that an index set may have, with at `most` so many polynomials."""
        found, (first, second) = [Size(min(sizes[0].polynomials, most), (0, 0))], self.classes.balanced
        for count, used in sizes[1 : self.highest + 1]:
            used = first.calm(used[0]), second.calm(used[1])
            if len(found) > 1:
                used = min(used[0], found[-1].used[0]), min(used[1], found[-1].used[1])
            if not sum(used):
                break
            found.append(Size(min(count if self.states > _FEW_STATES else most, found[-1].polynomials), used))
        return found

    def first(self) -> list[Size]:
        """Each class that has directions keeps one, so that its effect can be seen."""
        some = np.minimum(self._used(0.0), 1)
        sizes = [Size(count, tuple(np.maximum(self._used(allowed), some).tolist())) for count, allowed in _FIRST]
        return self.limited(sizes, self.most)

    def _effects(self, amplitudes: list[Array]) -> list[float]:
        """Of each degree. Those that were not solved for are foretold from the two before."""
        found = [1 / 2]
        for degree in range(1, self.highest + 1 + (self.highest == MOST_DEGREE)):
            if degree < len(amplitudes):
                found.append(max(_EFFECT * amplitudes[degree].max(), _LEAST_RATIO * found[-1] * (degree > 1), TINY))
            else:
                ratio = found[-1] / found[-2] if degree > 1 else 0.0
                found.append(max(found[-1] * min(max(ratio, _USUAL_RATIO), _MOST_RATIO) * (degree > 1), TINY))
        return [found[0], *(self.trust * each for each in found[1:])]

    def _more_used(self, used: tuple[int, int], allowed: float) -> tuple[int, int]:
        """For a degree that may lose the share `allowed` of its effect."""
        needed, every = self._used(allowed / _A_HANKEL if allowed < 1 else math.inf), self._used(0.0)

        def of_class(side: int) -> int:
            may_matter = min(_AT_WORST * self.classes.balanced[side].beyond[used[side]], 1.0) > _SAFELY * allowed
            return min(max(needed[side], used[side] + int(may_matter)), every[side])

        return of_class(0), of_class(1)

    def more(self, sizes: list[Size], amplitudes: list[Array], allowed: float) -> list[Size]:
        """Than these `sizes`, whose modes had the `amplitudes[degree][k]`. Each degree may lose what is `allowed`."""
        later = amplitudes[0][max(len(amplitudes[0]) // 2 - 1, 0) :] + TINY
        fall = _FALL_A_SIZE * (later[-1] / later[0]) ** (1 / max(len(later) - 1, 1))
        fall, found = min(max(fall, _FASTEST_FALL), _SLOWEST_FALL), []
        for degree, effect in enumerate(self._effects(amplitudes)):
            count, used = sizes[degree] if degree < len(sizes) else (1, (0, 0))
            if not degree:
                count += max(LEAST_MORE, round(_MORE * count))
            needed = math.ceil(math.log(allowed / effect) / math.log(fall))
            found.append(Size(max(count, needed), self._more_used(used, allowed / effect)))
        return self.limited(found, self.most)

    def weigh(self, amplitudes: list[Array], whole: float) -> None:
        """That all directions together change the answer by this `whole`. Deep in overload, large modes do little."""
        self.trust = min(max(_WEIGHED * whole / self._effects(amplitudes)[1], _LEAST_WEIGHED), 1.0)
        self._least_trust = min(self.trust, _LEAST_TRUST)

    def learn(self, sizes: list[Size], amplitudes: list[Array], error: float) -> None:
        """That these `sizes` left this `error`. The rules were made for the worst cases, and may foretell far more."""
        seen = error / (self.foretold(sizes, amplitudes) + TINY)
        self.trust = min(max(_LEARNT * seen * self.trust, self._least_trust), 1.0)

    def foretold(self, sizes: list[Size], amplitudes: list[Array]) -> float:
        """The error from the directions and the degree that they leave out."""
        effects = self._effects(amplitudes)
        lost = [_A_HANKEL * self._left_out(size.used) for size in [*sizes[1:], Size(0, (0, 0))]]
        return float(sum(effect * min(share, 1.0) for effect, share in zip(effects[1:], lost, strict=False)))
