"""One self-contained HTML page for a response, a comparison or a campaign."""

import base64
import html
import io
from collections.abc import Callable, Iterator
from functools import partial

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from . import __version__
from ._errors import InputError, InputTypeError
from .analysis.convergence import convergence
from .campaign.campaign import Campaign
from .io import files
from .io.writers import atomic_write
from .laws import settings
from .laws.base import Law
from .learning.comparison import CLASSICAL, FEEDBACK_ONLY, Comparison
from .learning.response import LearningResponse
from .plotting.bode import bode
from .systems.parts import is_constant

DPI = 120
# The analysis costs as much as hundreds of updates.
MAX_ANALYSED_SAMPLES = 100_000

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2024; background: white;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: .2rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d0d4d9 }
.table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right }
th { vertical-align: bottom; border-bottom: 1px solid #1c2024; font-weight: 600 }
th:first-child, td:first-child { text-align: left; white-space: nowrap }
tbody tr:nth-child(even) { background: #f3f5f7 }
p { margin: .5rem 0 }
img { margin-top: .8rem; max-width: 100%; height: auto }
footer { margin-top: 2rem; color: #60666d; font-size: .85rem }
"""


def write_report(
    result: LearningResponse | Comparison | Campaign,
    file: files.FileName,
    *,
    title: str | None = None,
) -> None:
    """Write a page with the table, the figures and the convergence verdict.

    The page is one file, without scripts or links.

    Parameters
    ----------
    result : LearningResponse, Comparison or Campaign
        What to report. The verdict is that of `convergence` on the law's own model, and is left
        out for a reference of more than 100,000 samples.
    file : str or path
        A .html file. An existing one is replaced.
    title : str, optional
        The heading, as plain text.
    """
    path = files.as_path(file)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"file is {path}, but a report is a web page",
            "pass a name ending in .html",
            argument="file",
        )
    if not isinstance(title, str | None):
        raise InputTypeError(f"title is {title!r}", "pass text", argument="title")
    if isinstance(result, Campaign):
        default, parts = f"Campaign {result.folder.name}", campaign_parts(result)
    elif isinstance(result, Comparison):
        default, parts = "Comparison of learning laws", comparison_parts(result)
    elif isinstance(result, LearningResponse):
        default, parts = f"Learning with {type(result.law).__name__}", response_parts(result)
    else:
        raise InputTypeError(
            f"result is a {type(result).__name__}",
            "pass the result of cc.learn or cc.compare, or a cc.Campaign",
            argument="result",
        )
    with atomic_write(path) as stream:
        stream.write(page(default if title is None else title, list(parts)))


def page(title: str, parts: list[str]) -> bytes:
    """A whole document, from pieces of HTML."""
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{html.escape(title)}</h1>",
        *parts,
        f"<footer>Made by ccilc_control {__version__}.</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines).encode(errors="replace")


def response_parts(
    response: LearningResponse, images: dict[str, bytes] | None = None
) -> Iterator[str]:
    """The sections on one run. `images` holds figures that were drawn already, by kind."""
    yield _task(response.law)
    yield paragraph(f"{settings.describe(response.law)}.")
    yield _table("Trials", response._repr_html_())
    yield from _details(response, images or {})


def comparison_parts(comparison: Comparison) -> Iterator[str]:
    """The sections on several runs."""
    runs = comparison.responses
    own = {name: run for name, run in runs.items() if name not in (FEEDBACK_ONLY, CLASSICAL)}
    law = next(iter((own or runs).values())).law
    yield _task(law)
    yield from comparison_summary(comparison)
    for name, run in own.items():
        yield _heading(name) + paragraph(f"{settings.describe(run.law)}.") + _verdict(run.law)
        yield _image(f"Contours of {name}", png(partial(run.plot, "contours")))
    if is_constant(law.loop):
        yield _heading("Model") + _image("Bode diagram", png(lambda: bode(law.loop, None)))


def comparison_summary(comparison: Comparison, image: bytes | None = None) -> Iterator[str]:
    """The table and the figure of a comparison."""
    yield _table("Comparison", comparison._repr_html_())
    yield _image("Errors and forces of each law", image or png(comparison.plot))


def campaign_parts(campaign: Campaign) -> Iterator[str]:
    """The sections on a campaign."""
    law = campaign.law
    yield _task(law)
    yield _table("Trials", campaign._repr_html_())
    if campaign.n_trials:
        yield from _details(campaign.response(), {})
        return
    yield _heading("Convergence") + _verdict(law)
    if is_constant(law.loop):
        yield _heading("Model") + _image("Bode diagram", png(lambda: bode(law.loop, None)))


def png(draw: Callable[[], Figure]) -> bytes:
    """Draw a figure without showing it, or leaving it open."""
    with plt.ioff():
        figure = draw()
        try:
            buffer = io.BytesIO()
            figure.savefig(buffer, format="png", dpi=DPI, facecolor="white")
            return buffer.getvalue()
        finally:
            plt.close(figure)


def paragraph(text: str) -> str:
    """Plain text as HTML."""
    return f"<p>{html.escape(text)}</p>"


def _details(response: LearningResponse, images: dict[str, bytes]) -> Iterator[str]:
    def figure(kind: str, description: str) -> str:
        return _image(description, images.get(kind) or png(lambda: response.plot(kind)))

    law = response.law
    yield _heading("Contours" if law.reference.n_axes > 1 else "Positions")
    yield figure("contours", "The reference and the output, before and after learning")
    yield _heading("Convergence") + _verdict(law) + figure("convergence", "Errors by trial")
    yield _heading("Signals") + figure("signals", "Errors and forces over time")
    if is_constant(law.loop):
        yield _heading("Model") + figure("bode", "Bode diagram")


def _task(law: Law) -> str:
    reference, axes = law.reference, ", ".join(law.loop.axis_names)
    return paragraph(
        f"Axes {axes}; {reference.n_samples:,} samples of {1e3 * reference.dt:g} ms, which take "
        f"{reference.n_samples * reference.dt:.4g} s."
    )


def _verdict(law: Law) -> str:
    if law.reference.n_samples > MAX_ANALYSED_SAMPLES:
        text = f"the reference has over {MAX_ANALYSED_SAMPLES:,} samples: run cc.convergence(law)"
    else:
        try:
            return paragraph(convergence(law).verdict)
        except (TypeError, ValueError) as error:  # such as a user's own law
            text = str(error)
    return paragraph(f"There is no verdict on convergence, as {text}.")


def _heading(text: str) -> str:
    return f"<h2>{html.escape(text)}</h2>"


def _table(heading: str, table: str) -> str:
    return f'{_heading(heading)}<div class="table">{table}</div>'


def _image(description: str, content: bytes) -> str:
    data = base64.b64encode(content).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'
