"""Which series of counts to read, or to add. A total is never added to its parts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ctmc_dro.io.arrivals import rivals
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.roles import Roles, named
from ctmc_dro.io.arrivals.selection import joint_codes, labelled, labels_in
from ctmc_dro.io.tables import parsing, vocabulary
from ctmc_dro.io.tables.column import Column, in_order
from ctmc_dro.io.tables.layout import LongTable
from ctmc_dro.io.tables.problems import Doubt, Options, TableProblem, listed
from ctmc_solvers.kit.core import TINY, Array

ALL = "all"
_SAME = 1e-9  # relative
_NEARLY_ALL = 0.9  # of its parts: a published total may leave some out, or round
_NEAR_SUM, _ROUNDED = 0.01, 1.0  # a series this near to the sum of the others, give or take one person, is their total
_MOST_PARENTS = 200  # values of a label, under each of which a subtotal is looked for
_MOST_SUMS = 20_000_000  # of a label's values times the times
_MOST_NAMED = 3  # series, in the account of what was left out


def _is_derived(name: str, values: Array, other: Array) -> bool:
    """Whether it says nothing that the `other` series does not."""
    same = any(
        np.allclose(values, each, rtol=_SAME, equal_nan=True)
        for each in (other, np.nancumsum(other))
        if len(each) == len(values)
    )
    return vocabulary.DERIVED(name) or same


def the_only_one(names: list[str], values: Callable[[int], Array]) -> int | None:
    """The series to read without asking: one that stands beside nothing but summaries, which are not of arrivals."""
    plain = [k for k, name in enumerate(names) if not vocabulary.is_summary(name)]
    if len(names) == 1 or len(plain) != 1:
        return 0 if len(names) == 1 else None
    (chosen,) = plain
    is_arrivals = vocabulary.ARRIVALS(names[chosen])
    for k, name in enumerate(names):
        if (
            k == chosen
            or _is_derived(name, values(k), values(chosen))
            and (is_arrivals or not vocabulary.ARRIVALS(name))
        ):
            continue
        if (
            not is_arrivals
            or vocabulary.ARRIVALS(name)
            or vocabulary.TOTAL.are(name)
            or vocabulary.MAY_BE_TOTAL.are(name)
        ):
            return None
    return chosen


def _likeliest(names: list[str]) -> list[str]:
    """By their words."""
    ranks = [(vocabulary.ARRIVALS(name), vocabulary.TOTAL(name), not vocabulary.DERIVED(name)) for name in names]
    return [name for name, rank in zip(names, ranks, strict=True) if rank == max(ranks)]


def to_sum(wanted: tuple[str, ...], known: list[str]) -> list[str]:
    """Names may come in one text, between commas."""
    folded = {parsing.fold(name) for name in known}
    return [part.strip() for text in wanted for part in ([text] if parsing.fold(text) in folded else text.split(","))]


def _require_no_total(names: list[str]) -> None:
    totals = [name for name in names if vocabulary.TOTAL.are(name) or parsing.fold(name) == ALL]
    if totals and len(totals) < len(names):
        parts = tuple(name for name in names if name not in totals)
        raise TableProblem(f"--sum would add {totals[0]!r} to its parts; leave out one or the other", sum=parts)


def _unnamed_total(names: list[str], values: Array, account: Account, whose: str = "") -> int | None:
    """The series that is always the sum of the others in `values[series, time]`, whatever it is called.

    A published subtotal may be rounded, or leave a few out. One that is further off only gets a warning.
    """
    whole = np.nansum(values, axis=0)
    if len(names) < 3 or not whole.any():
        return None
    gaps = (np.abs(2 * np.nan_to_num(values) - whole) - _ROUNDED * (whole > 1 / _NEAR_SUM)) / np.maximum(
        whole / 2, TINY
    )
    nearest = int(np.argmin(gaps.max(axis=1)))
    if (gap := gaps[nearest].max()) <= _NEAR_SUM:
        return nearest
    if gap <= 1 - _NEARLY_ALL:
        account.warnings.append(f"{names[nearest]!r} is close to the sum of the others{whose}, and is added to them")
    return None


def _total_among(total: str, parts: list[str], whose: str = "") -> TableProblem:
    text = f"{total!r} is the sum of the others{whose} at every time, so it may be their total"
    return TableProblem(f"{text}; name the series to add with --sum", sum=tuple(parts))


def _which_series(columns: list[Column], counts: list[str], turned: bool) -> Doubt:
    """The names of the `counts` among them. A name that comes twice is given by its number."""
    names, flag, likeliest = [column.name for column in columns], "row" if turned else "column", _likeliest(counts)
    numbers = [str((column.lines if turned else column.numbers)[0]) for column in columns]
    labels = [name if names.count(name) == 1 else number for name, number in zip(names, numbers, strict=True)]
    choices: list[Options] = [{flag: (label,) if turned else label} for label in labels]
    question = (
        f"it holds several series: {listed(names)}; choose one by label or number with --{flag}, or add some with --sum"
    )
    return Doubt(question, choices, choices[names.index(likeliest[0])] if len(likeliest) == 1 else None)


def chosen_series(table: LongTable, roles: Roles, request: ReadRequest, account: Account) -> list[Column]:
    """The columns of counts to read, and add if there are several."""
    if table.values is not None:
        return [table.values]
    flag = "row" if table.turned else "column"
    numeric = sorted(roles.counts + roles.numbers + roles.indices, key=table.columns.index)
    wanted = (request.row[0] if request.row else None) if table.turned else request.column
    candidates = roles.counts or roles.numbers
    names = [column.name for column in candidates]
    summed = [name for name in to_sum(request.sum, names) if any(column.is_named(name) for column in numeric)]
    if not candidates:
        raise TableProblem("it holds no counts beside its times")
    if wanted is not None and not summed:
        chosen = [named(numeric, wanted, flag, table.turned)]
    elif summed:
        chosen = [named(numeric, name, "sum") for name in dict.fromkeys(summed)]
        _require_no_total([column.name for column in chosen])
    elif (
        request.sum == (ALL,)
        and len(parts := [each for each in candidates if not vocabulary.is_summary(each.name)]) > 1
    ):
        chosen = parts
        names = [column.name for column in parts]
        if (k := _unnamed_total(names, np.array([each.counts("point") for each in parts]), account)) is not None:
            raise _total_among(names.pop(k), names)
    elif (only := the_only_one(names, lambda k: candidates[k].counts("point"))) is not None and (
        len(numeric) == len(candidates) + len(roles.indices)
        or vocabulary.says_count(names[only])
        or all(vocabulary.is_summary(each.name) for each in roles.numbers)
    ):
        chosen = [candidates[only]]
        account.doubts += rivals.other_counts(chosen[0], roles, flag)
    else:
        raise _which_series([each for each in numeric if each not in roles.indices], names, table.turned)
    if others := [column.name for column in roles.counts + roles.numbers if column not in chosen]:
        account.left_out.append(f"other series ({listed(others) if len(others) <= _MOST_NAMED else len(others)})")
    return chosen


@dataclass
class Stack:
    """Series that lie one under another: `times` numbers each row's time, and `labels` tell apart those that share
    one.
    """

    times: Array
    values: Array
    labels: list[Column]
    kept: Array

    def varying(self) -> list[Column]:
        """The labels that differ between rows of the same time."""
        times, count = self.times[self.kept], len(in_order(self.times[self.kept]))
        if count == len(times):
            return []
        return [label for label in self.labels if joint_codes(times, label.groups[0][self.kept]).max() >= count]

    def by_value(self, label: Column) -> tuple[list[int], Array]:
        """The label's values that are left, and the sums [value, time]."""
        present, codes = np.unique(label.groups[0][self.kept], return_inverse=True)
        _, times = np.unique(self.times[self.kept], return_inverse=True)
        size = times.max() + 1
        sums = np.bincount(codes * size + times, np.nan_to_num(self.values[self.kept]), len(present) * size)
        return present.tolist(), sums.reshape(-1, size)

    def _is_small(self, label: Column) -> bool:
        return label.distinct_count * (self.times.max() + 1) <= _MOST_SUMS

    def drop_totals(self, account: Account) -> None:
        """A row is a total by its label. A word such as "all" counts only if the numbers bear it out."""
        for label in self.varying():
            codes, names = label.groups
            totals = [
                k
                for k, name in enumerate(names)
                if vocabulary.TOTAL(name) or vocabulary.DERIVED(name) or parsing.fold(name) == ALL
            ]
            doubtful = [
                k for k, name in enumerate(names) if k not in totals and (vocabulary.MAY_BE_TOTAL(name) or not name)
            ]
            sums = np.bincount(codes[self.kept], np.nan_to_num(self.values[self.kept]), len(names))
            parts = np.delete(sums, totals + doubtful).sum()
            totals += [
                k for k in doubtful if sums[k] >= _NEARLY_ALL * parts and (names[k] or np.isclose(sums[k], parts))
            ]
            is_total = self.kept & np.isin(codes, totals)
            has_parts = np.isin(self.times, self.times[self.kept & ~is_total])
            if (dropped := is_total & has_parts).any():
                self.kept = self.kept & ~dropped
                account.left_out.append(
                    f"{dropped.sum():,} rows of totals ({listed([names[k] for k in np.unique(codes[dropped])])})"
                )

    def _under(self, label: Column) -> Iterator[tuple[str, "Stack"]]:
        """All the rows; and then those under each value of another label that groups this one's values."""
        yield "", self
        own = label.groups[0][self.kept]
        for parent in (
            each for each in self.varying() if each.distinct_count < min(label.distinct_count, _MOST_PARENTS)
        ):
            codes, names = parent.groups
            if joint_codes(own, codes[self.kept]).max() == joint_codes(own).max():
                for k in np.unique(codes[self.kept]):
                    yield f" under {names[k]!r}", replace(self, kept=self.kept & (codes == k))

    def require_no_unnamed_total(self, account: Account) -> None:
        for label in filter(self._is_small, self.varying()):
            names, totals = label.groups[1], dict[int, str]()
            for whose, stack in self._under(label):
                present, sums = stack.by_value(label)
                if (k := _unnamed_total([names[k] for k in present], sums, account, whose)) is not None:
                    totals.setdefault(present[k], whose)
            if totals:
                parts = [names[k] for k in self.by_value(label)[0] if k not in totals]
                raise _total_among(names[min(totals)], parts, totals[min(totals)])

    def keep_named(self, wanted: list[str]) -> None:
        """For --sum."""
        found = [next((label for label in self.labels if labelled(label, name).any()), None) for name in wanted]
        if unknown := [name for name, label in zip(wanted, found, strict=True) if label is None]:
            raise TableProblem(
                f"no series is labelled {listed(unknown)}; --sum can be all, or {listed(labels_in(self.labels))}"
            )
        _require_no_total(wanted)
        for label in {label for label in found if label is not None}:
            self.kept = self.kept & labelled(label, *wanted)

    def keep_the_only_one(self, request: ReadRequest, account: Account) -> None:
        """Or ask which."""
        questions: list[str] = []
        options: Options = {}
        while labels := [label for label in self.varying() if self._is_small(label)]:
            label = min(labels, key=lambda each: all(cell.counts for cell in each.sample))
            present, sums = self.by_value(label)
            names = [label.groups[1][k] for k in present]
            only = the_only_one(names, sums.__getitem__)
            if only is None:
                only = names.index(_likeliest([name for name in names if name])[0])
                under = f" under {label.name!r}" if label.headings and label.headings[-1] else ""
                questions.append(
                    f"it holds several series{under}: {listed(names)}; "
                    f"choose with --{'column' if label.across else 'row'} or --where, or add them with --sum all"
                )
                options |= self._choosing(label, names[only], replace(request, **options))
            else:
                account.left_out.append(f"other series ({listed([name for name in names if name != names[only]])})")
            self.kept = self.kept & (label.groups[0] == present[only])
        if questions:
            raise TableProblem(questions, **options)

    def _choosing(self, label: Column, value: str, request: ReadRequest) -> Options:
        """--row looks in every column, so it will not do for a value that another column has too."""
        if label.across:
            return {"column": request.column or value}
        if any(labelled(other, value).any() for other in self.labels if other is not label):
            return {"where": (*request.where, (label.name, value))}
        return {"row": (*request.row, value)}
