"""What the solvers are measured against."""

import math
from concurrent.futures import ThreadPoolExecutor

import ciw
import numba
import numpy as np
import stormpy
from scipy import sparse, stats
from scipy.integrate import solve_ivp

from ctmc_dro import Model, generator
from ctmc_dro.model.rates import Rates
from ctmc_solvers.core.options import cores


@numba.njit
def event_loop(beds: int, rate1: float, rate2: float, mu1: float, mu2: float, amplitude: float, years: float) -> int:
    """A bare Gillespie loop on the two counts, with thinned arrivals. Returns the number released."""
    random = np.random.random
    i = int(rate1 / mu1)
    j, t, released, peak = min(beds - i, int(rate2 / mu2)), 0.0, 0, (rate1 + rate2) * (1 + amplitude)
    while t < years:
        total = peak + mu1 * i + mu2 * j
        t -= math.log(1 - random()) / total
        u = random() * total
        if u >= peak:
            i, j = (i - 1, j) if u < peak + mu1 * i else (i, j - 1)
            continue
        u /= 1 + amplitude * math.sin(2 * math.pi * t)
        if u < rate1:
            bumped = i + j == beds and j > 0
            i, j, released = i + 1, j - bumped, released + bumped
        elif u < rate1 + rate2:
            j, released = (j + 1, released) if i + j < beds else (j, released + 1)
    return released


@numba.njit(nogil=True, fastmath=True)
def _stream(a: np.ndarray, b: np.ndarray, c: float, x: np.ndarray, passes: int) -> None:
    for _ in range(passes):
        for k in range(len(a)):
            a[k] = b[k] + c * x[k]
        a, b = b, a


def stream(size: int, passes: int) -> None:
    """a = b + c·x over arrays of this size, split over the threads that the stencil uses, with no waiting between."""
    parts = [np.ones((3, size // cores())) for _ in range(cores())]
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(lambda part: _stream(part[0], part[1], 0.5, part[2], passes), parts))


def whole_chain_ivp(model: Model, rtol: float, periods: int) -> float:
    """Annual B from `solve_ivp` on the forward equations of the whole chain, from the exact Poisson marginal."""
    rates = Rates(model)
    parts = generator(model, mandatory=(0, model.beds + 120))
    fixed = sparse.csr_array(parts.A0.T)
    arrivals = sparse.csr_array((model.rate1 * parts.A1 + model.rate2 * parts.A2).T)
    i, j = parts.states.T
    full = np.flatnonzero(i + j >= model.beds)

    def change(t: float, y: np.ndarray) -> np.ndarray:
        level = 1 + model.amplitude * math.sin(2 * math.pi * t)
        return np.append(fixed @ y[:-1] + level * (arrivals @ y[:-1]), level * y[full].sum())

    y = np.append(stats.poisson.pmf(i, rates.n1(0.0)) * (i + j >= model.beds), 0.0)
    for _ in range(periods):
        y[-1] = 0.0
        y = solve_ivp(change, (0, 1), y, t_eval=[1], rtol=rtol, atol=rtol / 1e3).y[:, -1]
    return model.rate2 * y[-1]


def storm(path: str, formula: str) -> float:
    """Build the PRISM model and check one formula from its initial state, with Storm's default settings."""
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    properties = stormpy.parse_properties(formula, program)
    chain = stormpy.build_model(program, properties)
    return stormpy.model_checking(chain, properties[0], only_initial_states=True).get_value(chain.initial_states[0])


def ciw_events(model: Model, years: float) -> int:
    """Ciw on the same two-class preemptive loss system at constant rates. Returns the arrivals and departures."""
    network = ciw.create_network(
        arrival_distributions={"1": [ciw.dists.Exponential(model.rate1)], "2": [ciw.dists.Exponential(model.rate2)]},
        service_distributions={
            "1": [ciw.dists.Exponential(365 / model.stay1)],
            "2": [ciw.dists.Exponential(365 / model.stay2)],
        },
        number_of_servers=[model.beds],
        priority_classes=({"1": 0, "2": 1}, ["reroute"]),
        routing={"1": [[0.0]], "2": [[0.0]]},
        baulking_functions={"1": [None], "2": [lambda present, **_: float(present >= model.beds)]},
    )
    ciw.seed(0)
    run = ciw.Simulation(network)
    run.simulate_until_max_time(years)
    return run.nodes[0].number_of_individuals + sum(r.record_type == "service" for r in run.get_all_records())
