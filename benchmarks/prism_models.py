"""The standard benchmark chains in the PRISM language, for Storm."""


def _program(variables: list[str], commands: list[str], reward: str) -> str:
    lines = ["ctmc", "module system", *variables, *commands, "endmodule", f'rewards "wanted" {reward} endrewards']
    return "\n".join(lines) + "\n"


def _command(guard: str, rate: float, **changes: int) -> str:
    return (
        f"[] {guard} -> {rate!r} : " + " & ".join(f"({name}' = {name} + ({by}))" for name, by in changes.items()) + ";"
    )


def kanban(cards: int) -> str:
    free = {k: f"w{k} + r{k} + d{k} < {cards}" for k in (1, 2, 3, 4)}
    commands = [
        _command(free[1], 1.0, w1=1),
        _command(f"d1 > 0 & {free[2]} & {free[3]}", 0.4, d1=-1, w2=1, w3=1),
        _command(f"d2 > 0 & d3 > 0 & {free[4]}", 0.5, d2=-1, d3=-1, w4=1),
        _command("d4 > 0", 0.9, d4=-1),
    ]
    for k, redo, done in zip(free, (0.36, 0.42, 0.39, 0.33), (0.84, 0.98, 0.91, 0.77), strict=True):
        for source, rate, target in ((f"w{k}", redo, f"r{k}"), (f"w{k}", done, f"d{k}"), (f"r{k}", 0.3, f"w{k}")):
            commands.append(_command(f"{source} > 0", rate, **{source: -1, target: 1}))
    return _program([f"{place}{k} : [0..{cards}];" for k in free for place in "wrd"], commands, f"{free[1]} : 1;")


def polling(count: int) -> str:
    commands = []
    for k in range(1, count + 1):
        onward = k % count + 1 - k
        commands += [
            _command(f"at = {k} & serving = 0 & s{k} = 0", 200.0, at=onward),
            _command(f"at = {k} & serving = 0 & s{k} = 1", 200.0, serving=1),
            _command(f"at = {k} & serving = 1", 1.0, at=onward, serving=-1, **{f"s{k}": -1}),
            _command(f"s{k} = 0", 1 / count, **{f"s{k}": 1}),
        ]
    variables = [f"at : [1..{count}];", "serving : [0..1];", *(f"s{k} : [0..1];" for k in range(1, count + 1))]
    return _program(variables, commands, "s1 = 1 & !(at = 1 & serving = 1) : 1;")


def tandem(c: int) -> str:
    commands = [
        _command(f"a < {c}", 4.0 * c, a=1),
        _command(f"a > 0 & phase = 1 & b < {c}", 1.8, a=-1, b=1),
        _command("a > 0 & phase = 1", 0.2, phase=1),
        _command(f"a > 0 & phase = 2 & b < {c}", 2.0, a=-1, b=1, phase=-1),
        _command("b > 0", 4.0, b=-1),
    ]
    return _program([f"a : [0..{c}];", "phase : [1..2];", f"b : [0..{c}];"], commands, "true : a + b;")
