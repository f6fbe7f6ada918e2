"""Long steps in closed form, while the beds are far from full.

Then nobody is lost, and people leave independently. Over a step a mandatory detainee stays so with chance p1 and
becomes nonmandatory with chance p12, a nonmandatory one stays with chance p2, and Poisson numbers of means m1 and m2
come and stay. So the generating function C(w, y) = Σ_k Σ_N c_k(N) w^k y^N goes exactly to

    exp(γ + β w) C(α w + ε, y'),      y' = 1 + p2 u,   u = y - 1,   δ = p1 + p12 - p2,
    α = p1 y / y',   ε = δ u / y',   β = u (m1 + n p1 (1 - p2) / y'),   γ = u (m1 + m2 + n δ / y'),

where n is E[Q1] at the start. It is evaluated on the unit circle, where only a few dozen frequencies survive the
step, and inverted by an FFT. Collocation would need a step for about each standard deviation that the law travels.

The same holds with λ2 = 0 while N is well within a reserve, far from both s - r and s.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.support import with_mass
from ctmc_dro.two_classes.chain.mandatory import Mandatory
from ctmc_dro.two_classes.exact.charlier.forcing import FRACTIONS, HALVES, NODES, Forcing
from ctmc_dro.two_classes.exact.charlier.modes import Modes
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.stepping import Step, StepError, pieces

_LEAST_VARIANCE = 100.0  # that a step must add. Then all frequencies left are below 1, where y' is far from zero
_DEPTH = 42.0  # frequencies and values of N are dropped where they are damped by exp(-42), below rounding
_NOISE = 1e-14  # of the largest probability: smaller ones at the ends are the FFT's rounding
_LEAST_GAIN = 1.5  # such a step costs about one step of collocation, and must be this much longer
_LONGEST_PHASE = 1.0  # the largest decay, or turn of a season in radians, that the Radau points follow to 13 digits
_TOUCHES = 10.0  # the chance of filling at any time of a step, over Bernstein's bound at the worst time
_LEAST_GAP = 1e-9  # below the beds: the bound is then one
_LEAST_MASS = 0.5  # within the beds; with less, they are plainly in reach
_TRIES = 2  # if the beds come near, once more up to the last time that was clear
_BIN = 16  # values of N that are taken together in that bound, and in tables of powers


@dataclass(frozen=True)
class Thinning:
    """The quantities of the module's docstring at the points of both halves; `n` is one number.

    Class 2 is either all `admitted` or all blocked.
    """

    p1: Array
    p2: Array
    delta: Array
    m1: Array
    m2: Array
    n: float
    admitted: bool

    @property
    def shift(self) -> Array:
        """E[N] after the step, less p2 times E[N] before."""
        return self.m1 + self.m2 + self.n * self.delta

    @property
    def slope(self) -> Array:
        """The larger of the two classes' chances of still being there."""
        return self.p2 + np.maximum(self.delta, 0.0)

    def variance(self, mean: float) -> Array:
        """What the step adds to the variance of N, from this `mean`."""
        first = self.p2 + self.delta
        nonmandatory = max(mean - self.n, 0.0)
        return self.m1 + self.m2 + self.n * first * (1 - first) + nonmandatory * self.p2 * (1 - self.p2)


@dataclass(frozen=True)
class Transform:
    """The terms of the docstring's map at y = exp(i · angles), for the normalised modes.

    `factor` times `powers[column]` is exp(γ) y'^N / y^first, where `first` is the least N of the result.
    """

    u: Array
    thinned: Array
    alpha: Array
    epsilon: Array
    beta: Array
    factor: Array
    powers: Array

    @classmethod
    def of(cls, state: Modes, thinning: Thinning, scale: float, angles: Array, first: int) -> "Transform":
        p1, p2, delta, m1, m2 = (x[-1] for x in (thinning.p1, thinning.p2, thinning.delta, thinning.m1, thinning.m2))
        n, root = thinning.n, math.sqrt(scale)
        u = -2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles)
        thinned = 1 + p2 * u  # y'. Its logarithm is multiplied by N, so it is formed without cancelling
        logarithm = np.log1p(2 * p2 * (1 - p2) * u.real) / 2 + 1j * np.angle(thinned)
        alpha = p1 * (1 + u) / thinned
        epsilon = delta * u / thinned * root
        beta = u * (m1 + n * p1 * (1 - p2) / thinned) / root
        gamma = u * (m1 + m2 + n * delta / thinned)
        factor = np.exp(gamma + state.first * logarithm - 1j * first * angles)

        # The powers of y', each as a product of two from short tables, for exponentials are dear.
        width = state.fine.shape[1]
        coarse_powers = np.exp(np.arange(0, width, _BIN)[:, None, None] * logarithm)
        powers = (coarse_powers * np.exp(np.arange(_BIN)[:, None] * logarithm)).reshape(-1, len(angles))[:width]
        return cls(u, thinned, alpha, epsilon, beta, factor, powers)

    def sums(self, modes: Array) -> Array:
        """Over N, of each mode times its power and the factor."""
        return (modes @ self.powers.view(float)).view(complex) * self.factor

    def __call__(self, modes: Array) -> Array:
        """Σ_N a_k(N) y^(N - first) after the step."""
        return substitute(self.sums(modes), self.alpha, self.epsilon, self.beta)


@dataclass(frozen=True)
class ClosedFormStep:
    """What the adjoint needs of a step. The inverse FFT had this `size`, and its first entry was for N = `first`."""

    before: Modes
    forcing: Forcing
    thinning: Thinning
    transform: Transform
    first: int
    size: int


class InfiniteServer:
    """Steps of the modes as an infinite-server queue."""

    def __init__(self, mandatory: Mandatory, scale: float, keep: bool = False) -> None:
        rates = mandatory.rates
        self.keep = keep  # each step, for the adjoint
        self.mandatory, self.rates, self.scale = mandatory, rates, scale
        turn = rates.schedule.frequency(NODES) / rates.period
        self.longest = _LONGEST_PHASE / max(rates.fastest, turn)

    def step(self, state: Modes, now: float, stop: float, leak_rate: float) -> Step[Modes] | None:
        """The longest step in which the chance of filling the beds is within `leak_rate` a year, if it is worth it."""
        rates = self.rates
        shortest = min(_LEAST_GAIN * state.step_size.next, stop - now)
        length = (stop - now) / pieces(stop - now, self.longest)
        events = float(rates.peak_arrivals.sum()) + rates.fastest * state.last
        if length < shortest or events * length < _LEAST_VARIANCE:
            return None
        if state.fine[0].sum() < _LEAST_MASS:
            return None
        mean = float(state.fine[0] @ state.totals)
        admitted = mean < rates.threshold
        sizes, gate = np.abs(state.fine[0]), max(rates.threshold - state.first, 0)
        touching = sizes[gate:].sum() if admitted else sizes[:gate].sum() + sizes[-1] * (state.last == rates.beds)
        if touching > leak_rate * length:
            return None
        for _ in range(_TRIES):
            forcing = Forcing.of(self.mandatory, now, stop if length == stop - now else now + length, stop)
            thinning = self._thinning(forcing, admitted)
            if thinning.variance(mean)[-1] < _LEAST_VARIANCE:
                return None
            filling = np.maximum.accumulate(self._filling(state, mean, thinning)) + forcing.split.rented.max()
            elapsed = forcing.length * FRACTIONS[HALVES]
            clear = filling <= leak_rate * elapsed
            if clear[-1]:
                return self._take(state, mean, forcing, thinning, float(filling[-1]))
            length = float(elapsed[clear].max(initial=0.0))
            if length <= shortest:
                break
        return None

    def _thinning(self, forcing: Forcing, admitted: bool) -> Thinning:
        rates, elapsed = self.rates, forcing.length * FRACTIONS[HALVES]
        p1, p2 = np.exp(-rates.nu * elapsed), np.exp(-rates.mu2 * elapsed)
        p12 = rates.theta * elapsed * p2 * special.exprel((rates.mu2 - rates.nu) * elapsed)
        lambda1, lambda2, n = forcing.rates[:, HALVES]
        m1 = filtered(lambda1, rates.nu, forcing.length)
        m2 = filtered(admitted * lambda2 + rates.theta * m1, rates.mu2, forcing.length)
        return Thinning(p1, p2, p1 + p12 - p2, m1, m2, float(n[0]), admitted)

    def _filling(self, state: Modes, mean: float, thinning: Thinning) -> Array:
        """An estimate, on the safe side, of the chance that N reaches s - r near each point; or, from above, s.

        Given N at the start, N is later a sum of independent 0-1 counts, to which Bernstein's inequality applies. A
        surplus at the start is taken to be all of the class that stays longer, and a deficit of the other.
        """
        starts = np.arange(0, state.fine.shape[1], _BIN)
        masses = np.add.reduceat(np.abs(state.fine[0]), starts)
        variance = thinning.variance(mean) + thinning.delta**2 * thinning.n

        def reaches(level: int, sign: int) -> Array:
            """Upwards or downwards."""
            nearest = np.minimum(state.first + starts + (_BIN - 1) * (sign > 0), state.last)
            surplus = nearest[:, None] - mean
            by_class = sign * np.maximum(sign * thinning.delta * surplus, 0.0)
            centre = thinning.p2 * (mean + surplus) + thinning.shift + by_class
            gap = np.maximum(sign * (level - centre), _LEAST_GAP)
            return _TOUCHES * masses @ np.exp(-(gap**2) / (2 * (variance + gap / 3)))

        threshold = self.rates.threshold
        if thinning.admitted:
            return reaches(threshold, +1)
        return reaches(self.rates.beds, +1) + (reaches(threshold - 1, -1) if threshold else 0.0)

    def _take(
        self, state: Modes, mean: float, forcing: Forcing, thinning: Thinning, filling: float
    ) -> Step[Modes] | None:
        means = thinning.p2 * mean + thinning.shift
        variance = float(thinning.variance(mean)[-1])
        widest = variance + thinning.delta[-1] ** 2 * thinning.n  # with the doubt as to each detainee's class
        spread = math.sqrt(2 * _DEPTH * widest) + _DEPTH / 3  # Bernstein's inequality
        first = math.floor(means[-1] - thinning.slope[-1] * (mean - state.first) - spread)
        last = math.ceil(means[-1] + thinning.slope[-1] * (state.last - mean) + spread)
        size = fft.next_fast_len(last - first + 1, real=True)
        # Mode k is made of k-th derivatives of the law, which reach about √k further in frequency.
        highest = min((math.sqrt(2 * _DEPTH) + math.sqrt(len(state.fine))) / math.sqrt(variance), math.pi / 2)
        angles = 2 * math.pi / size * np.arange(math.ceil(highest * size / (2 * math.pi)))
        transform = Transform.of(state, thinning, self.scale, angles, first)
        coarse, fine = (fft.irfft(transform(modes).conj(), size) for modes in (state.coarse, state.fine))

        sizes = np.abs(fine[0])
        (kept,) = np.nonzero(sizes > _NOISE * sizes.max())
        if not len(kept):
            return None
        low = max(int(kept[0]), -first)
        high = min(int(kept[-1]), self.rates.beds - first) + 1
        cut = float(sizes[:low].sum() + sizes[high:].sum())
        mass = float(forcing.split.within[-1])
        coarse, fine = (with_mass(each[:, low:high].copy(), mass) for each in (coarse, fine))
        kept_step = ClosedFormStep(state, forcing, thinning, transform, first, size) if self.keep else None
        blocking = forcing.split.within[HALVES] * (not thinning.admitted)
        output = forcing.output(np.array([means, np.zeros_like(means), blocking]), kept_step)
        modes = Modes(first + low, coarse, fine, state.step_size)
        return Step(forcing.start, forcing.end, modes, output, StepError(linear=filling + cut))


def substitute(modes: Array, alpha: Array, epsilon: Array, beta: Array) -> Array:
    """The modes of exp(β v) F(α v + ε), where F(v) = Σ_k modes[k] v^k / √k!, for each frequency."""
    count = len(modes)
    roots = np.sqrt(special.factorial(np.arange(count)))[:, None]
    series = np.zeros_like(modes)
    for coefficient in (modes / roots)[::-1]:  # Horner's rule
        series[1:] = epsilon * series[1:] + alpha * series[:-1]
        series[0] = epsilon * series[0] + coefficient
    product, term = series.copy(), np.ones_like(beta)
    for k in range(1, count):  # times the series of exp(β v)
        term = term * beta / k
        product[k:] += term * series[:-k]
    return product * roots


def filtered(rate: Array, decay: float, length: float) -> Array:
    """The solution of m' = rate - decay · m from zero, by collocation at the points of both halves of a step.

    They lie along the first axis.
    """
    system = 2 / length * radau.DERIVATIVE + decay * np.eye(NODES - 1)
    values = np.zeros((2, NODES, *rate.shape[1:]))
    for half, level in enumerate(rate.reshape(values.shape)):
        values[half] = start = values[0, -1].copy()
        values[half, 1:] += np.linalg.solve(system, level[1:] - decay * start)
    return values.reshape(rate.shape)
