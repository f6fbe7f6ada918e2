"""Random models in which mandatory detainees may fill the beds, held to the lattice.

They have 20 to 2,500 beds, and the peak of P(Q1 ≥ s) is anywhere from 1e-12 to 1. They measure the share that is
answered, so they are a plain sample: Hypothesis would seek out the hard ones, and repeat parts of its cases.
`python tests/support/rented_beds.py 160` counts many.
"""

import numpy as np
from scipy import special

import edge_of_range
from ctmc_dro import Fourier, Model, Sinusoid, Steps, forecast, solve
from sampling import Case, main

LONGEST_CHECK = 6.0  # seconds forecast for the lattice; a dearer model gets a shorter period
IN_RANGE = "300 beds or more, stays within 4"


def random_case(seed):
    random = np.random.default_rng([seed, 10])

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def shape():
        return [
            Sinusoid(random.choice([0.15, random.random(), 1]), random.random()),
            Steps(random.uniform(0.4, 1.6, random.choice([2, 4, 12]))),
            Fourier(random.uniform(-0.15, 0.15, 3), random.uniform(-0.15, 0.15, 3)),
        ][random.choice(3, p=[0.5, 0.35, 0.15])]

    beds, stay1 = int(spread(20, 300) if random.random() < 0.35 else spread(300, 2500)), spread(20, 120)
    stay2 = stay1 * (spread(1 / 4, 4) if random.random() < 0.85 else spread(1 / 12, 12))
    theta = 365 / stay1 * spread(0.02, 1) * (random.random() < 0.3)
    first = shape()
    second = first if random.random() < 0.6 else shape()
    peak = special.gammaincinv(beds, spread(1e-12, 0.5)) if random.random() < 0.7 else beds * random.uniform(1, 1.6)
    load2 = beds * (spread(0.1, 2) if random.random() < 0.85 else spread(0.01, 0.1))
    model = Model(beds=beds, rate1=1, rate2=load2 * 365 / stay2, stay1=stay1, stay2=stay2, theta=theta)
    model = model.replace(profile1=first, profile2=second)
    tol = 10.0 ** -random.choice([5, 7, 9, 9])
    for period in (1, 1 / 3, 1 / 9):
        model = model.replace(period=period, rate1=1)
        model = model.replace(rate1=peak / solve(model, "mol").curves.Q1.max())
        if forecast(model, "uniformization", tol=tol).seconds < LONGEST_CHECK:
            break
    i = int(random.choice([0, beds * random.uniform(0, 1.3), beds]))
    start = (i, int(max(beds - i, 0) * random.choice([0, 1, random.random()])))
    return Case(model, tol, start, spread(0.02, 1) * period)


def should_answer(model):
    return model.beds >= 300 and 1 / 4 <= model.stay1 / model.stay2 <= 4


def check(seed):
    case = random_case(seed)
    return edge_of_range.check(case, IN_RANGE if should_answer(case.model) else "others")


if __name__ == "__main__":
    main(check, cases_a_seed=1)
