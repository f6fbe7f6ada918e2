"""Declared chains with wells, slow modes or much fill-in, and standard ones whose values are published."""

import numpy as np

from ctmc_solvers import Chain, Event, Sinusoid, Steps


def birth_death(top, birth, death, profile=None, **settings):
    rises = Event(lambda x: birth(x.n) * (x.n < top), {"n": 1}, profile)
    return Chain({"n": (0, top)}, [rises, Event(lambda x: death(x.n) * (x.n > 0), {"n": -1})], **settings)


def two_wells(top=1000, profile=None):
    """Units switch on readily once a third are on. The pass between the wells has a probability below 1e-280."""

    def keen(n):
        return np.where(n > top / 3, 0.99, 0.01)

    def weary(n):
        return np.where(n > top / 3, 0.01, 0.99)

    return birth_death(top, lambda n: (top - n) * keen(n), lambda n: n * weary(n), profile)


def hill():
    """A self-repressing gene, whose tenth powers pass 64 bits."""
    return birth_death(150, lambda n: 20 + 100 / (1 + n**10 / 90.0**10), lambda n: n)


def toggle(strengths=(200, 220), top=320):
    """Two genes, each of which represses the other."""
    events = []
    for (own, other), strength in zip(("uv", "vu"), strengths, strict=True):

        def made(x, own=own, other=other, strength=strength):
            return (getattr(x, own) < top) * (2 + strength / (1 + (getattr(x, other) / 40) ** 4))

        events += [Event(made, {own: 1}), Event(lambda x, own=own: getattr(x, own), {own: -1})]
    return Chain(dict.fromkeys("uv", (0, top)), events)


def outage(extra=0):
    """Only the day's load fills 30 servers, and a full system may crash for a year. `extra` adds an idle counter."""
    events = [
        Event(lambda x: np.where((x.n == 30) | (x.down == 1), 0, 32), {"n": 1}, Steps([3, 1])),
        Event(lambda x: 4.0 * x.n, {"n": -1}),
        Event(lambda x: (x.n == 30) / 1000, {"n": -30, "down": 1}),
        Event(lambda x: x.down / 365, {"down": -1}),
        Event(lambda x: extra - x.k, {"k": 1}),
        Event(lambda x: x.k, {"k": -1}),
    ]
    return Chain({"n": (0, 30), "down": (0, 1), "k": (0, extra)}, events)


def wear(fast=100, slow=1e-6, profile=None):
    """A quick seasonal switch, and a slow flag that takes no notice of it."""
    events = []
    for name, rate, shape in (("busy", fast, profile or Sinusoid(0.5)), ("worn", slow, None)):
        events.append(Event(lambda x, name=name, rate=rate: rate * (getattr(x, name) == 0), {name: 1}, shape))
        events.append(Event(lambda x, name=name, rate=rate: rate * (getattr(x, name) == 1), {name: -1}))
    return Chain({"worn": (0, 1), "busy": (0, 1)}, events)


def step(rate, condition, counter=None, **move):
    return Event(lambda x: rate * condition(x), move, counter=counter)


def tandem(room):
    """Hermanns, Meyer-Kayser and Siegle's network: a Coxian server, then an exponential one."""

    def passes(phase):
        return lambda x: (x.phase == phase) & (x.first > 0) & (x.second < room)

    events = [
        step(4 * room, lambda x: x.first < room, first=1),
        step(0.2, lambda x: (x.phase == 0) & (x.first > 0), phase=1),
        step(1.8, passes(0), first=-1, second=1),
        step(2, passes(1), first=-1, second=1, phase=-1),
        step(4, lambda x: x.second > 0, second=-1),
    ]
    variables = {"first": (0, room), "phase": (0, 1), "second": (0, room)}
    return Chain(variables, events, measures={"customers": lambda x: x.first + x.second})


def polling(count):
    """Ibe and Trivedi's cyclic server, with one place at each station."""
    events = []
    for k in range(count):
        name, onward = f"full{k}", (k + 1) % count - k

        def visit(serving, full, k=k, name=name):
            return lambda x: (x.at == k) & (x.serving == serving) & (getattr(x, name) == full)

        events += [
            step(1 / count, lambda x, name=name: getattr(x, name) == 0, **{name: 1}),
            step(200, visit(0, 0), at=onward),
            step(200, visit(0, 1), serving=1),
            step(1, visit(1, 1), at=onward, serving=-1, **{name: -1}),
        ]
    variables = {"at": (0, count - 1), "serving": (0, 1)} | {f"full{k}": (0, 1) for k in range(count)}
    return Chain(variables, events, measures={"first_waits": lambda x: x.full0 * ((x.at > 0) | (x.serving == 0))})


def kanban(cards, **settings):
    """Ciardo and Tilgner's line of four cells, whose parts are being made, redone, or wait to go out."""

    def has(*names):
        return lambda x: np.prod([getattr(x, name) > 0 for name in names])

    def room(*cells):
        places = ("made", "redone", "out")
        return lambda x: np.prod([sum(getattr(x, f"{place}{k}") for place in places) < cards for k in cells])

    events = [
        step(1, room(1), "throughput", made1=1),
        step(0.4, lambda x: has("out1")(x) * room(2, 3)(x), out1=-1, made2=1, made3=1),
        step(0.5, lambda x: has("out2", "out3")(x) * room(4)(x), out2=-1, out3=-1, made4=1),
        step(0.9, has("out4"), out4=-1),
    ]
    for k, speed in enumerate((1.2, 1.4, 1.3, 1.1), 1):
        made, redone, out = f"made{k}", f"redone{k}", f"out{k}"
        events.append(step(0.3 * speed, has(made), **{made: -1, redone: 1}))
        events.append(step(0.7 * speed, has(made), **{made: -1, out: 1}))
        events.append(step(0.3, has(redone), **{redone: -1, made: 1}))
    names = [f"{place}{k}" for k in range(1, 5) for place in ("made", "redone", "out")]
    return Chain(dict.fromkeys(names, (0, cards)), events, **settings)


def queues(*loads, profile=None):
    """Independent M/M/1 queues with unit service and unlimited room."""
    events = []
    for k, load in enumerate(loads):
        events += [Event(load, {f"n{k}": 1}, profile), Event(lambda x, k=k: getattr(x, f"n{k}") > 0, {f"n{k}": -1})]
    return Chain({f"n{k}": (0, None) for k in range(len(loads))}, events)


def infinite_server(arrivals, service=1.0, profile=None, **more):
    """From empty its law is Poisson at all times."""
    events = [Event(arrivals, {"n": 1}, profile, "in"), Event(lambda x: service * x.n, {"n": -1}, counter="out")]
    return Chain({"n": (0, None)}, events, **more)
