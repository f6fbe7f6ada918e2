"""The page: the answer in plain words, then the inputs, figures and tables."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import resources

from matplotlib.figure import Figure

from ctmc_dro.results.records import Error
from ctmc_solvers.kit.core import ErrorKind
from ctmc_solvers.kit.output import PathLike, Table, escape, printable, to_html, write_text

DIGITS = 4  # in a sentence
_IMAGE_SIZE = (4.9, 4.0)  # inches: two fit side by side, and one fits a phone

_PAGE = """\
<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{plain_title}</title>
<style>{css}</style></head>
<body><main><h1>{title}</h1>
<h2>The answer</h2>{answer}
<h2>Inputs</h2>{inputs}
<h2>{heading}</h2><div class="figures">{images}</div>
<p><small>{methods}</small></p>
<h2>Tables</h2>{tables}
{cautions}
<p><small>Computed by ctmc-dro {version}, on the model of Liu and Wein.</small></p>
</main></body></html>
"""


def new_figure(wide: bool = False) -> Figure:
    """One that is `wide` takes the place of two."""
    return Figure(figsize=(_IMAGE_SIZE[0] * (1 + wide), _IMAGE_SIZE[1]), layout="constrained")


def image(figure: Figure, description: str, wide: bool = False) -> str:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    kind = ' class="wide"' * wide
    return f'<img{kind} alt="{html.escape(description)}" src="{source}">'


def doubt(error: Error) -> str:
    """The words that go before the size of an error."""
    return "at most" if ErrorKind(error.kind) is ErrorKind.BOUND else "an estimated"


@dataclass(frozen=True, kw_only=True)
class Page:
    """The `images` stand under the `heading`, and above the `caption`. `version` is of the package that solved."""

    title: str
    sentences: Iterable[str]
    inputs: Sequence[Table]
    heading: str
    images: Iterable[str]
    caption: str
    tables: Sequence[Table]
    warnings: Iterable[str]
    version: str

    def write(self, path: PathLike) -> None:
        cautions = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
        page = _PAGE.format(
            plain_title=html.escape(printable(self.title)),
            css=resources.files(__package__).joinpath("page.css").read_text(),
            title=escape(self.title),
            answer="".join(f"<p>{escape(text)}</p>" for text in self.sentences),
            inputs=to_html(self.inputs),
            heading=escape(self.heading),
            images="".join(self.images),
            methods=escape(self.caption),
            tables=to_html(self.tables),
            cautions=f"<h2>Cautions</h2><ul>{cautions}</ul>" if cautions else "",
            version=escape(self.version),
        )
        write_text(path, page)
