"""The chain in the PRISM language, printed from the tables of transitions and of measures."""

from collections.abc import Iterable

from ctmc_dro.chain.group_rules import Move, Rules, number_in
from ctmc_dro.chain.measures import BY_NAME, MEASURES, Measure
from ctmc_dro.chain.transitions import MOVES, Transition
from ctmc_dro.two_classes.rates import Rates, parameters
from ctmc_solvers.kit.core import Array, InputError

_MOST_COMMANDS = 100_000
_RESERVED = set("ACEFGIPRSUWX")  # PRISM's operators, which it does not allow as the name of a reward
# What to say of each dialect. That for Storm also gives the reward "preempted" the name "P".
DIALECTS = {
    "storm": (
        'For Storm. PRISM itself rejects the reward "P", a reserved word: export with --dialect prism to leave it out.'
    ),
    "prism": 'For PRISM or Storm. PRISM reserves the word "P", so that reward is named "preempted".',
}

_PROGRAM = """\
// The priority loss queue of Liu and Wein at constant rates, in events a year. Written by ctmc-dro.
// i counts mandatory detainees and j nonmandatory ones. i stops at top, which it reaches with probability below 1e-30.
// {note}
ctmc

{constants}

module detention
  i : [0..top] init 0;
  j : [0..max(s, 1)] init 0;

{commands}
endmodule

{rewards}
"""


_OF_GROUPS = """\
// A pool of {beds} beds at constant rates, in events a year. Written by ctmc-dro.
// gG_K counts those of group G in phase K. The mandatory stop at {most}, which they reach with probability below 1e-30.
// The groups are {names}. The rewards Q_G, B_G and P_G are those of group G.
// {note}
ctmc

module pool
{variables}

{commands}
endmodule

{rewards}
"""


def _updates(changes: Iterable[tuple[str, int]]) -> str:
    return " & ".join(f"({name}' = {name} {'+' if by > 0 else '-'} {abs(by)})" for name, by in changes if by)


def _command(transition: Transition) -> str:
    guard = transition.when & (transition.rate > 0)
    below_top = " & i < top" if transition.move[0] > 0 else ""
    updates = _updates(zip("ij", transition.move, strict=True))
    return f"  // {transition.name}\n  [] {guard}{below_top} -> {transition.rate} : {updates};"


def _names(measure: Measure, dialect: str) -> list[str]:
    if measure.name not in _RESERVED:
        return [measure.name]
    word = measure.label.lower().replace(" ", "_")
    return [word, "P"] if (measure.name, dialect) == ("P", "storm") else [word]


def _rewards(name: str, reward: Iterable[tuple[object, object]]) -> str:
    items = "".join(f"  {when} : {value};\n" for when, value in reward) or "  true : 0;\n"
    return f'rewards "{name}"\n{items}endrewards'


def program(rates: Rates, arrivals: Array, dialect: str) -> str:
    """At these constant arrival rates, starting empty."""
    values = {**parameters(rates, arrivals), "top": max(rates.beds + 1, rates.ceilings[0])}
    types = {int: "int", float: "double"}
    return _PROGRAM.format(
        note=DIALECTS[dialect],
        constants="\n".join(f"const {types[type(value)]} {name} = {value!r};" for name, value in values.items()),
        commands="\n".join(map(_command, MOVES)),
        rewards="\n".join(_rewards(name, measure.reward) for measure in MEASURES for name in _names(measure, dialect)),
    )


def of_groups(rules: Rules, most: int, arrivals: Array, dialect: str) -> str:
    """The same for any groups, with Q1 at `most` so many."""
    if rules.arrival_moves > _MOST_COMMANDS:
        raise InputError(f"the batches and phases of this model would take over {_MOST_COMMANDS:,} commands")

    def rate(move: Move, times: int = 1) -> str:
        return f"{float(times * move.factor * (1 if move.group is None else arrivals[move.group]))!r} * ({move.rate})"

    def counted(*names: str) -> list[tuple[object, object]]:
        amounts = (
            sum(count for name, count in move.counts.items() if name in names or name[0] in names) for move in moves
        )
        return [(move.when, rate(move, amount)) for move, amount in zip(moves, amounts, strict=True) if amount]

    moves = [move for move in rules.moves(most) if move.group is None or arrivals[move.group] > 0]
    held = {"Q": rules.held, "Q1": rules.mandatory, "Q2": rules.others}
    held |= {f"Q_{g}": number_in(phases) for g, phases in rules.by_group.items()}
    rewards: dict[str, list[tuple[object, object]]] = {name: [("true", count)] for name, count in held.items()}
    for name, kinds in {"B": "B", "P": "P", "R": "BP"}.items():
        rewards |= dict.fromkeys(_names(BY_NAME[name], dialect), counted(*kinds))
    rewards |= {f"{kind}_{g}": counted(f"{kind}{g}") for g in rules.by_group for kind in "BP"}
    commands = [
        f"  [] {move.when & (move.rate > 0)} -> {rate(move)} : {_updates(move.change.items())};"
        for move in moves
        if move.change
    ]
    return _OF_GROUPS.format(
        beds=rules.pool.beds,
        most=most,
        names=", ".join(f"{g}: {group.name!a}" for g, group in enumerate(rules.pool.groups)),
        note=DIALECTS[dialect],
        variables="\n".join(f"  {name} : [0..{max(end, 1)}] init 0;" for name, end in rules.ends(most).items()),
        commands="\n".join(commands),
        rewards="\n".join(_rewards(name, reward) for name, reward in rewards.items()),
    )
