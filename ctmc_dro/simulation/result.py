"""What `simulate` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ctmc_dro.chain.measures import MEANINGS, PLOTTED
from ctmc_dro.io.models import with_model
from ctmc_dro.model.model import Model, beds_vary, model_table
from ctmc_dro.results.records import Annual, Curves, OfGroup, by_group
from ctmc_dro.results.tables import FORCED, group_table, of_groups
from ctmc_solvers.kit.core import ErrorKind, Stats
from ctmc_solvers.kit.output import (
    CURVE,
    Answer,
    Json,
    Row,
    Stated,
    Statements,
    Table,
    format_error,
    format_value,
    rows_of,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ctmc_dro.plots.style import Panels

_KIND = ErrorKind.ESTIMATE.value


def _interval(mean: float, half_width: float) -> tuple[str, str]:
    return format_value(mean, half_width / 10), format_error(half_width)  # one digit more than is sure


@dataclass(frozen=True, eq=False)
class Simulation(Answer):
    """The result of `simulate`. Its frame has a row for each time, with each measure and its half-width.

    Attributes
    ----------
    model : Model
    annual, curves
        Means over the replications, as in `Solution`.
    annual_half_width, curves_half_width
        The half-width of each mean's interval: an estimate, by Student's t over the replications. Intervals on a
        curve hold point by point, not all at once.
    confidence : float
        Of the intervals.
    stats : dict
        The settings and the number of events.
    forced, forced_half_width : float
        The releases a year that closing beds force, which P and R include. Zero without a bed plan.
    groups, groups_half_width : dict
        For a model with groups: by name, each one's annual Q, B and P.
    """

    model: Model
    annual: Annual
    annual_half_width: Annual
    curves: Curves
    curves_half_width: Curves
    confidence: float
    stats: Stats
    forced: float = 0.0
    forced_half_width: float = 0.0
    groups: dict[str, OfGroup[float]] | None = None
    groups_half_width: dict[str, OfGroup[float]] | None = None

    def _statements(self) -> Statements:
        widths = vars(self.annual_half_width) | of_groups(self.groups_half_width)
        for name, value in (vars(self.annual) | of_groups(self.groups)).items():
            yield name, Stated(value, widths[name], _KIND)
        yield "forced", Stated(self.forced, self.forced_half_width, _KIND)
        for name, curve in vars(self.curves).items():
            if name != "t":
                yield CURVE.format(name), Stated(curve, getattr(self.curves_half_width, name), _KIND)

    def _rows(self) -> list[Row]:
        widths = {f"{name}_half_width": curve for name, curve in vars(self.curves_half_width).items() if name != "t"}
        return rows_of({name: column.tolist() for name, column in (vars(self.curves) | widths).items()})

    def _tables(self) -> list[Table]:
        widths, stats = vars(self.annual_half_width), self.stats
        annual = [(name, MEANINGS[name], *_interval(value, widths[name])) for name, value in vars(self.annual).items()]
        if beds_vary(self.model):
            annual.append(("", FORCED, *_interval(self.forced, self.forced_half_width)))
        note = (
            f"± is half of a {100 * self.confidence:g}% confidence interval, an estimate from {stats['replications']} "
            f"replications of {stats['years']:g} years, each after {stats['warmup']:g} of warm-up."
        )
        curves = [
            (f"{row['t']:.6g}", *(text for name in PLOTTED for text in _interval(row[name], row[f"{name}_half_width"])))
            for row in self._rows()
        ]
        groups = by_group(self.groups)
        return [
            model_table(self.model),
            Table("Annual values, by simulation", ("", "", "value", "±"), annual, note),
            *([group_table("By group", groups, by_group(self.groups_half_width))] if groups else []),
            Table("Through the period", ("t, years", *(text for name in PLOTTED for text in (name, "±"))), curves),
        ]

    def _content(self) -> Json:
        error: Json = {"kind": _KIND, "confidence": self.confidence, **vars(self.annual_half_width)}
        error["curves"] = vars(self.curves_half_width)
        content: Json = {"method": "simulation", "annual": vars(self.annual), "curves": vars(self.curves)}
        content |= {"error": error, "stats": self.stats}
        if self.groups:
            content["groups"], error["groups"] = by_group(self.groups), by_group(self.groups_half_width)
        if beds_vary(self.model):
            content["forced"] = {"annual": self.forced, "annual_error": self.forced_half_width}
        return with_model(self.model, content)

    def plot(self, ax: "Panels" = None) -> "Figure":
        """Q, Q2, B and P against time, with their intervals.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Four to draw on.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import Model, simulate
        >>> simulate(Model.dro_2003().scaled(0.001)).plot().savefig("simulated.png")
        """
        from ctmc_dro.plots.curves import plot_intervals  # here for start-up time

        return plot_intervals(self.model, self.curves, self.curves_half_width, self.confidence, ax)
