"""The page for the fit of a log."""

from collections.abc import Iterator, Sequence

from ctmc_dro.estimation.groups import ModelFit
from ctmc_dro.model.model import model_table
from ctmc_dro.plots import fit as plots
from ctmc_dro.report.page import Page, image, new_figure
from ctmc_dro.results import fits
from ctmc_dro.version import __version__
from ctmc_solvers.kit.output import PathLike


def _sentences(fit: ModelFit, check: fits.Check) -> Iterator[str]:
    rows = fits.rows(fit)
    worst = max(rows, key=lambda row: row["largest_gap"])
    yield (
        f"The model is fitted to {sum(row['stays'] for row in rows):,} stays. Its share still held differs from the "
        f"log's by at most {worst['largest_gap']:.3f}, which is in the group {worst['group']!r}."
    )
    yield fits.verdict(check)
    yield (
        "The census of one day is much like that of the next, so this share varies widely by chance where the days "
        "checked span only a few stays."
    )


def _images(check: fits.Check) -> Iterator[str]:
    plots.draw_census(check, (figure := new_figure(wide=True)).subplots())
    yield image(figure, "The log's daily census and the model's band", wide=True)
    for g, each in enumerate(check.fit.groups):
        plots.draw_survival(check, g, (figure := new_figure()).subplots())
        yield image(figure, f"The share of {each.group.name} still held, in the log and in the model")


def write_report(fit: ModelFit, check: fits.Check, summary: str, warnings: Sequence[str], path: PathLike) -> None:
    part = " The figures show the fit of the first part, and the tables that of the whole log." * bool(check.split)
    Page(
        title="A model from a log, and its check",
        sentences=_sentences(fit, check),
        inputs=[model_table(fit.model)],
        heading="The model beside the log",
        images=_images(check),
        caption=f"The band is that of the periodic regime with the {check.beds:,} beds that the log shows, solved to "
        f"an estimated 0.01. The log's curves of survival are Kaplan and Meier's.{part} Read from {summary}.",
        tables=fits.tables(fit),
        warnings=warnings,
        version=__version__,
    ).write(path)
