"""Logs from known scenarios, by an event loop that shares no code with the package's simulator."""

import heapq

import numpy as np
import pandas as pd

FIRST_DAY = pd.Timestamp("2021-01-04")  # a Monday


def _stays(random, stay, count):
    keys = vars(stay)
    if "weights" in keys:
        return random.exponential(random.choice(keys["means_days"], count, p=keys["weights"]))
    mean, cv = keys["mean_days"], keys.get("cv", 1.0)
    if type(stay).__name__ == "Lognormal":
        return mean / np.hypot(1, cv) * random.lognormal(0, np.log1p(cv**2) ** 0.5, count)
    return random.gamma(cv**-2, mean * cv**2, count)


def demand(model, days, random, before=0, drift=None):
    """Everyone who comes, from so many days `before` the log. `drift` multiplies each day's rate, by less than 4."""
    found = []
    for group in model.groups:
        sizes, peak = np.arange(1, len(group.batch) + 1), 4 * (1 if drift is None else 4)
        count = random.poisson(peak * group.arrivals_per_year / 365 * (days + before) / (sizes @ np.array(group.batch)))
        came = random.uniform(-before, days, count)
        phase = came / 365 / model.period % 1
        rates = group.profile(phase) if group.profile else 1 + model.amplitude * np.sin(2 * np.pi * phase)
        came = came[peak * random.random(count) < rates * (1 if drift is None else drift[came.astype(int)])]
        came = np.repeat(came, random.choice(sizes, len(came), p=group.batch))
        found.append(
            pd.DataFrame({"kind": group.name, "came": came, "left": came + _stays(random, group.stay, len(came))})
        )
    return pd.concat(found).sort_values("came", kind="stable", ignore_index=True)


def admitted(model, people, random):
    """Without those who are turned away, and with stays cut short by preemption."""
    groups, left = {group.name: group for group in model.groups}, people["left"].to_numpy().copy()
    ends, held, at_risk, kept = [], set(), set(), []
    for k, (name, came) in enumerate(zip(people["kind"], people["came"], strict=True)):
        while ends and ends[0][0] <= came:
            gone = heapq.heappop(ends)[1]
            held.discard(gone)
            at_risk.discard(gone)
        if not groups[name].mandatory:
            if len(held) >= model.beds - groups[name].reserve:
                continue
            at_risk.add(k)
        elif len(held) >= model.beds and at_risk:
            victim = sorted(at_risk)[random.integers(len(at_risk))]
            left[victim] = came
            held.remove(victim)
            at_risk.remove(victim)
        held.add(k)
        kept.append(k)
        heapq.heappush(ends, (left[k], k))
    return people.assign(left=left).iloc[kept]


def as_log(people, days, unit="s"):
    """With times cut to that unit, and the stays that are open on the last day left blank."""
    people = people[people["left"] > 0]
    came, left = (
        (FIRST_DAY + pd.to_timedelta(times, unit="D")).dt.floor(unit)
        for times in (people["came"], people["left"].where(people["left"] < days))
    )
    return pd.DataFrame({"kind": people["kind"], "admitted": came, "released": left}).reset_index(drop=True)


def simulated_log(model, days, seed, unit="s", is_limited=False, **options):
    """Of the whole demand, or only of those who get one of the model's beds."""
    people = demand(model, days, random := np.random.default_rng(seed), **options)
    return as_log(admitted(model, people, random) if is_limited else people, days, unit)
