"""Each number that Liu and Wein compute: as printed, by their formulas, and on the exact chain.

Only the printed column is typed in.
"""

import math
from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import numpy as np

from ctmc_dro.model.data import CRIMINAL, PAPER_SHARE
from ctmc_dro.model.model import Model
from ctmc_dro.model.units import DAYS
from ctmc_dro.reproduction.computations import Computations, in_2004
from ctmc_dro.reproduction.discrepancy import Number, over_rounding
from ctmc_dro.solving.api import solve_quietly
from ctmc_dro.solving.solution import Solution
from ctmc_dro.studies.beds import BED_DAY_COST, bed_rule
from ctmc_dro.two_classes.approx.offered import fluid_limit
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import ErrorKind
from ctmc_solvers.kit.output import Row

_GROUPS = ("Mexican criminals", "Mexican noncriminals", "OTM criminals", "OTM noncriminals")
_APPREHENDED, _BEDS_2005 = 0.3, 20_660  # inputs that section 6 takes from other sources
_MORE_BEDS = 100  # for the slope of the releases
_LAG = "The approximation omits the beds lost to a growing mandatory population, so its releases come late."
_RULE = "Exact is for the fewest beds with at most one release a year; the rule aims at no stated target."
_NO_THETA = "The appendix gives no θ, and fits five unknowns to four data; see calibrate --theta."


def _data(computed: Computations) -> Iterator[Number]:
    data, model = computed.data, computed.model
    states = (model.beds + 1) * (model.beds + 2) / 2
    yield Number("§3", "states, in hundreds of millions", "2", states / 1e8)
    yield Number("§3", "mean stay over the period", "0.12", model.stay1 / DAYS)
    for k, (admitted, stay) in enumerate(
        [("69,324", "17.9"), ("45,925", "10.5"), ("33,738", "100.5"), ("61,312", "42.4")]
    ):
        yield Number("§4", f"admissions a year, {_GROUPS[k]}", admitted, data._admitted[k])
        yield Number("§4", f"observed stay in days, {_GROUPS[k]}", stay, data._stays[k])
    yield Number("§4", "observed stay in days, all", "36.7", DAYS * sum(data.population) / data._admitted.sum())
    yield Number("§4", "criminal arrivals a year", "103,062", data._arrivals[CRIMINAL].sum())
    yield Number("§4", "noncriminal arrivals a year", "135,237", data._arrivals[~CRIMINAL].sum())
    yield Number(
        "§5.1", "observed stay in days, OTM noncriminals", "41.4", data._stays[3], reason="A misprint of §4's value."
    )
    for name, printed, share in (
        ("nonmandatory", "57.2", np.where(CRIMINAL, 0, 1)),
        ("mandatory", "38.6", np.where(CRIMINAL, 1, PAPER_SHARE)),
    ):
        mix = data._admitted * share
        yield Number("§5.1", f"OTM share of {name} admissions, %", printed, 100 * mix[2:].sum() / mix.sum())
    weights, stays = data._groups(PAPER_SHARE, model.stay2)
    for k, group, printed in (
        (0, 0, "48.0"),
        (0, 1, "9.7"),
        (0, 2, "23.4"),
        (0, 3, "18.9"),
        (1, 1, "33.9"),
    ):
        yield Number(
            "§5.4", f"{_GROUPS[group]} among {'non' * k}mandatory arrivals, %", printed, 100 * weights[k, group]
        )
    rest = lambda: [100 - math.floor(1000 * weights[1, 1]) / 10]  # noqa: E731
    yield Number("§5.4", f"{_GROUPS[3]} among nonmandatory arrivals, %", "66.1", 100 * weights[1, 3], rounded=rest)
    observed = weights[1] @ data._stays
    yield Number("§5.4", "observed nonmandatory stay in days", "31.6", observed)

    def from_rounded_stays(group: int) -> list[float]:
        return [round(data._stays[group], 1) * model.stay2 / round(observed, 1)]

    for group, printed in ((1, "15.9"), (3, "64.4")):
        quantity = f"uncensored stay in days, {_GROUPS[group]}"
        yield Number("§5.4", quantity, printed, stays[group], rounded=partial(from_rounded_stays, group))


def _stops_short(printed: str, fitted: float, uncertainty: float) -> str:
    """The reason for a printed parameter that is near the fit, and no reason for one that is not."""
    near = abs(float(printed) - fitted) < uncertainty / 10
    return "The paper's solver stops short of eq. 35; the gap is far inside what the data determine." * near


def _fit(computed: Computations) -> Iterator[Number]:
    paper, exact = computed.fits["paper"], computed.fits["exact"]
    empty = "Eq. 17 leaves under one bed empty and the chain about three; the paper's s suits the chain."
    for name, symbol, printed in (
        ("beds", "s", "21,136"),
        ("mandatory_share", "f", "0.3051"),
        ("stay2", "m2 in days", "48.0"),
        ("amplitude", "α", "0.1474"),
    ):
        reason = empty if name == "beds" else _stops_short(printed, paper.parameters[name], paper.uncertainty[name])
        note = f"{_LAG} So the same M needs a larger α." * (name == "amplitude")
        values = (paper.parameters[name], exact.parameters[name], exact.uncertainty[name])
        yield Number(
            "Table 2", symbol, printed, *values, "estimate, from the data's rounding", reason=reason, note=note
        )
    for name, symbol, printed in (
        ("rate1", "λ1 a year", "144,323"),
        ("rate2", "λ2 a year", "93,976"),
        ("stay1", "m1 in days", "45.8"),
    ):
        fitted = (getattr(paper.model, name), getattr(exact.model, name))
        yield Number("Table 2", symbol, printed, *fitted, rounded=over_rounding(attrgetter(name)))


def _peak(solution: Solution, name: str) -> float:
    return float(solution.curves.t[np.argmax(getattr(solution.curves, name))])


def _performance(computed: Computations) -> Iterator[Number]:
    model, year, rates = computed.model, computed.year, Rates(computed.model)
    exact, normal, run = year["exact"], year["normal"], computed.simulated
    stated = exact.error
    assert stated is not None

    def truth(name: str, factor: float = 1.0) -> tuple[float, float, str]:
        return factor * getattr(exact.annual, name), factor * getattr(stated, name), stated.kind

    tail = "Eq. 18's normal ratio fails in overload, and gives more detainees than beds."
    yield Number("§5.1", "Q by eq. 18", "21,134", normal.annual.Q, *truth("Q"), reason=tail)
    neither = "The printed value is near eq. 17's, but is not it; we do not know why."
    yield Number("§5.1", "Q by eq. 17", "21,134", year["mol"].annual.Q, *truth("Q"), reason=neither)

    def by_formulas(name: str, each: Model) -> float:
        return getattr(solve_quietly(each, "normal").annual, name)

    for name, printed in (("B", "28,008"), ("P", "43,012")):
        values, rounded = (getattr(normal.annual, name), *truth(name)), over_rounding(partial(by_formulas, name))
        yield Number("§5.1", f"{name} by eqs 20, 32, 33", printed, *values, rounded=rounded)
    ratios = over_rounding(partial(by_formulas, "M"))()
    beyond = f"The rounding of the parameters allows only {min(ratios):.4f} to {max(ratios):.4f}; we do not know why."
    yield Number("§5.1", "M by eqs 20, 32, 33", "1.2701", normal.annual.M, *truth("M"), reason=beyond, note=_LAG)
    misnamed = "The paper names eq. 22, but its value fits eq. 20."
    yield Number("§5.1", "M by eq. 22", "1.2701", year["fluid"].annual.M, *truth("M"), reason=misnamed)
    for name, printed in zip("QBPM", ("21,133", "27,987", "43,191", "1.2641"), strict=True):
        ours, half_width = getattr(run.annual, name), getattr(run.annual_half_width, name)
        reason = f"Ours is the mean of ten runs as long as the paper's one, ± {half_width:.2g}."
        one_run = half_width * math.sqrt(run.stats["replications"] + 1) + 0.5 * (name != "M")
        if abs(float(printed.replace(",", "")) - ours) > one_run:
            reason += " The printed value is outside the noise of one such run; we do not know why."
        yield Number("§5.1", f"{name} by simulation", printed, ours, *truth(name), reason=reason)
    mean = rates.mean_n1
    grid = (model.period / len(exact.curves.t), ErrorKind.BOUND.value)  # the error of a time that is read off a curve
    yield Number("§5.1", "limit of the fluid regime, eq. 24", "26,480", fluid_limit(rates))
    yield Number("§5.1", "mean mandatory detainees", "18,115", mean, exact.curves.Q1.mean())
    yield Number("§5.1", "mandatory share of beds, %", "85.7", 100 * mean / model.beds)
    peak, trough = (rates.arrived(*span) for span in rates.seasonal_spans[1:])
    yield Number("§5.1", "seasonal ratio of arrivals", "1.34", peak / trough)
    yield Number("§5.2", "peak mandatory share of beds, %", "95", 100 * exact.curves.Q1.max() / model.beds)
    lag = math.atan(2 * math.pi / rates.nu) / (2 * math.pi)
    yield Number(
        "§5.2",
        "lag of the mandatory peak in days",
        "38.8",
        DAYS * lag,
        DAYS * (_peak(exact, "Q1") - 0.25),
        DAYS * grid[0],
        grid[1],
    )
    yield Number("§5.2", "time of the mandatory peak in years", "0.36", 0.25 + lag, _peak(exact, "Q1"), *grid)
    yield Number(
        "§5.2",
        "time of the blocking peak in years",
        "0.36",
        _peak(normal, "B"),
        _peak(exact, "B"),
        *grid,
        reason="The paper takes it to be the mandatory peak, which its eq. 32 does not give.",
        note=_LAG,
    )
    share = 100 * normal.annual.R / model.rate2
    released, error, kind = truth("R", 100 / model.rate2)
    yield Number("§6", "nonmandatory released, %", "75.6", share, released, error, kind)
    kept = _APPREHENDED * (100 - np.array([share, released]))
    yield Number("§6", "chance of removal, %", "7.3", kept[0], kept[1], _APPREHENDED * error, kind)
    yield Number("§6", "chance of entry, %", "92.7", 100 - kept[0], 100 - kept[1], _APPREHENDED * error, kind)


def _planning(computed: Computations) -> Iterator[Number]:
    model, rates = computed.model, Rates(computed.model)
    rule = {name: bed_rule(each) for name, each in computed.variants.items()}
    fewest = {name: found.beds for name, found in computed.fewest.items()}
    whole = (0.0, computed.fewest["2003"].error_kind or "")  # the error of a count of beds
    year_cost = DAYS * BED_DAY_COST / 1e6  # of a bed, in millions
    here, more = computed.year["exact"], solve_quietly(model.replace(beds=model.beds + _MORE_BEDS), "exact")
    assert here.error and more.error
    slope = ((here.annual.R - more.annual.R) / _MORE_BEDS, (here.error.R + more.error.R) / _MORE_BEDS, here.error.kind)

    def at_no_beds(each: Model) -> float:
        return solve_quietly(each, "fluid").annual.R + DAYS / each.stay2 * each.beds

    yield Number("eq. 36", "releases at no beds", "231,730", at_no_beds(model), rounded=over_rounding(at_no_beds))
    yield Number("eq. 36", "releases saved by a bed", "7.60", rates.mu2, *slope)
    rounded = over_rounding(lambda each: bed_rule(each).peak_load)
    yield Number("eq. 39", "peak offered load", "33,974", rule["2003"].peak_load, rounded=rounded)
    rounded = over_rounding(lambda each: bed_rule(each).beds)
    yield Number("eq. 39", "s*", "34,526", rule["2003"].beds, fewest["2003"], *whole, rounded=rounded, note=_RULE)
    seasonal = 100 - 100 * bed_rule(model.with_profile(None)).peak_load / rule["2003"].peak_load
    yield Number("§5.3", "share of the peak load due to seasons, %", "10", seasonal)

    def weight(k: int, term: int, each: Model) -> float:
        stay = (each.stay1, each.stay2)[k] / DAYS
        damped = stay / (1 + (2 * math.pi * stay) ** 2)
        return (stay, damped, -2 * math.pi * stay * damped)[term]

    for k, row in enumerate([("0.1255", "0.0074", "-0.0610"), ("0.1315", "0.0781", "-0.0646")]):
        for term, (where, part) in enumerate([("eq. 40", ""), ("eq. 41", " in c1"), ("eq. 41", " in c2")]):
            value, rounded = weight(k, term, model), over_rounding(partial(weight, k, term))
            reason = "A misprint." * ((k, term) == (0, 1))
            yield Number(where, f"weight of λ{k + 1}{part}", row[term], value, reason=reason, rounded=rounded)
    cuts = (computed.cut_needed("normal"), computed.cut_needed("exact"))
    yield Number(
        "§5.5",
        "cut in stays that ends releases, %",
        "40",
        *cuts,
        *whole,
        note="Ours is the least whole percentage for one release a year.",
    )
    saving = (year_cost * (rule["2003"].beds - rule["shorter"].beds), year_cost * (fewest["2003"] - fewest["shorter"]))
    yield Number("§5.5", "saving for 1% shorter stays, $M a year", "10.8", *saving, year_cost, whole[1], note=_RULE)
    rounded = over_rounding(lambda each: bed_rule(in_2004(each)).beds)
    yield Number("§6", "s* for 2004", "36,398", rule["2004"].beds, fewest["2004"], *whole, rounded=rounded, note=_RULE)
    yield Number(
        "§6", "beds for 2005", "50,000", reason="A rough figure, from arrival counts that the paper does not give."
    )
    ruled, needed = rule["2003"].beds - _BEDS_2005, fewest["2003"] - _BEDS_2005
    yield Number(
        "§6",
        "rise in beds over the 2005 budget, %",
        "67",
        100 * ruled / _BEDS_2005,
        100 * needed / _BEDS_2005,
        *whole,
        note=_RULE,
    )
    yield Number(
        "§6",
        "cost of that rise, $M a year",
        "450",
        year_cost * ruled,
        year_cost * needed,
        *whole,
        reason="The paper gives a round figure.",
        note=_RULE,
    )


def _appendix(computed: Computations) -> Iterator[Number]:
    printed = {"s": "21,100", "α": "0.173", "mean stay over the period": "0.13", "limit of the fluid regime": "25,770"}
    printed |= {"lag in days": "38", "time of the mandatory peak": "0.35"}
    for how, values in (
        ("formula", ("21,100", "27,989", "42,966", "1.2702")),
        ("simulation", ("21,107", "28,115", "43,031", "1.2734")),
    ):
        printed |= {f"{name} by {how}": value for name, value in zip("QBPM", values, strict=True)}
    return (Number("appendix", quantity, value, reason=_NO_THETA) for quantity, value in printed.items())


def records(computed: Computations) -> list[Row]:
    return [number.record() for part in (_data, _fit, _performance, _planning, _appendix) for number in part(computed)]
