"""The page for a transient."""

from collections.abc import Iterator

import numpy as np

from ctmc_dro.model.timeline import in_time
from ctmc_dro.plots import timeline
from ctmc_dro.report.page import DIGITS, Page, doubt, image, new_figure
from ctmc_dro.results.differences import RESOLVED
from ctmc_dro.results.outlook import BAND, Outlook
from ctmc_dro.results.records import Record
from ctmc_dro.results.tables import input_tables, result_tables
from ctmc_solvers.kit.output import PathLike, format_error, format_value


def _when(record: Record, t: float) -> str:
    origin = record.timeline.origin if record.timeline else None
    return in_time(t, origin).partition(" ")[0] if origin else f"t = {t:.3g} years"


def _sentences(record: Record, outlook: Outlook) -> Iterator[str]:
    error, curves = record.error, outlook.record.curves
    assert error is not None
    last = int(np.argmax(record.curves.t))
    end = _when(record, record.curves.t[last])
    if record.totals and record.total_errors:
        errors = vars(record.total_errors)
        shown = {name: format_value(total[last], errors[name], DIGITS) for name, total in vars(record.totals).items()}
        yield (
            f"Starting from {record.stats.get('start', 'the start')}, {shown['R']} people are expected to be released "
            f"for lack of a bed by {end}: {shown['B']} are turned away on arrival, and {shown['P']} lose a bed. "
            f"The numerical error in the releases is {doubt(error)} {format_error(errors['R'])}."
        )
    if forced := record.forced:
        at_once = format_value(forced.released.sum(), forced.error.sum(), DIGITS)
        yield f"Of those who lose a bed, {at_once} are released at once when beds close."
    if np.ptp(curves.R) > RESOLVED * error.R:
        peak = int(np.argmax(curves.R))
        rate = format_value(curves.R[peak], error.R, DIGITS)
        yield f"Releases are fastest near {_when(record, curves.t[peak])}, at about {rate} a year."
    held = f"At {end}, {format_value(record.curves.Q[last], error.Q, DIGITS)} people are held on average"
    if outlook.band is not None:
        low, high = outlook.band[:, -1]
        held += f", and from {low:,} to {high:,} with a probability of at least {BAND[1] - BAND[0]:.0%}"
    yield f"{held}."


def _image(outlook: Outlook, number: int) -> str:
    figure = new_figure()
    label = timeline.draw(outlook, figure.subplots(), number)
    return image(figure, f"{label} through time")


def write_report(record: Record, outlook: Outlook, path: PathLike) -> None:
    Page(
        title=f"{record.model.name or 'Beds and releases'}: through time",
        sentences=_sentences(record, outlook),
        inputs=input_tables(record),
        heading="Through time",
        images=[_image(outlook, number) for number in range(len(timeline.PANELS))],
        caption="The curves are means of the Markov chain itself."
        + " Dashed lines mark changes." * bool(record.timeline),
        tables=result_tables(record),
        warnings=record.warnings,
        version=record.version,
    ).write(path)
