"""The slots that were read from a table, and the profile that was fitted to them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ctmc_dro.plots import style
from ctmc_solvers.kit.core import Profile, Steps
from ctmc_solvers.kit.output import Row

_SIZE = (8.5, 4.2)  # inches
_MOST_TICKS, _POINTS = 14, 500


def plot_arrivals(rows: Sequence[Row], profile: Profile, title: str) -> Figure:
    """`rows` are those of `ArrivalSeries.to_frame`."""
    figure, (panel,) = style.axes(None, size=_SIZE)
    edges = np.append([row["start"] for row in rows], 1.0)
    panel.stairs([row["relative_rate"] for row in rows], edges, fill=True, color="#56B4E9", label="as read")
    if not isinstance(profile, Steps):
        phases = np.linspace(0, 1, _POINTS)
        panel.plot(phases, profile(phases), color="#000000", label=profile._description)
        style.legend_below(figure, panel)
    style.label(panel, "Start of the slot", "Arrival rate, over its mean")
    stride = -(-len(rows) // _MOST_TICKS)
    panel.set_xticks(
        edges[:-1:stride], [row["slot"] for row in rows[::stride]], rotation=40, ha="right", rotation_mode="anchor"
    )
    panel.set(xlim=(0, 1), axisbelow=True)
    style.heading(figure, f"{title}: {sum(row['arrivals'] for row in rows):,.6g} arrivals in a period")
    return figure
