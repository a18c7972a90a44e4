"""``ccilc demo`` and ``ccilc learn``: runs in simulation, saved to a folder."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from .. import _checks, examples, report
from ..io import files
from ..io.writers import atomic_write, write_signals
from ..laws import settings
from ..laws.contour import ContourILC
from ..laws.cross_coupled import CrossCoupledILC
from ..laws.limits import Limits
from ..laws.norm_optimal import NormOptimalILC
from ..learning import run
from ..learning.comparison import compare
from ..learning.response import LearningResponse
from ..systems.parts import model_of, signals_of
from . import inputs

REPORT = "report.html"
# Ends a report that was written with the other files beside it, which a later run may replace.
MARK = b"<!-- results of ccilc demo or ccilc learn -->\n"
FIGURES = ["bode", "contours", "convergence"]


def demo(options: Namespace) -> None:
    """Run the paper's law on the printer, and compare it with the others."""
    names = [*(f"{kind}.png" for kind in [*FIGURES, "comparison"]), REPORT]
    folder = _check_folder(options, names, [])
    loop, flower = examples.flatbed_printer(), examples.flower()
    paper = CrossCoupledILC(
        loop, flower, error_weight=[1.5, 0.5], input_weight=[1e-10, 1e-9], change_weight=1e-10
    )
    about = "The paper's law and weights, on a simulated flatbed printer that draws a flower."
    print(about, end="\n\n", flush=True)
    response = _complete(run.learn(paper, 10, progress=False))
    print(response, end="\n\n", flush=True)

    contour = partial(ContourILC, loop, flower, input_weight=1e-11, change_weight=1e-11)
    plain = partial(NormOptimalILC, loop, flower, input_weight=1e-11, change_weight=1e-11)
    laws = {
        "paper's law": paper,
        "NormOptimalILC": plain(),
        "ContourILC": contour(),
        "NormOptimalILC, 55 N": plain(limits=Limits(actuator=55)),
        "ContourILC, 55 N": contour(limits=Limits(actuator=55)),
    }
    remark = (
        "After ten iterations; NormOptimalILC and ContourILC use input and change weights 1e-11.\n"
        "We recommend ContourILC: where the actuators limit, it gives up timing to keep the shape."
    )
    print(remark, end="\n\n", flush=True)
    comparison = compare(laws, 10, progress=sys.stderr.isatty())
    for each in comparison.responses.values():
        _complete(each)
    print(comparison, end="\n\n", flush=True)

    images = _draw(response) | {"comparison": report.png(comparison.plot)}
    parts = [
        report.paragraph(about),
        *report.response_parts(response, images),
        *report.comparison_summary(comparison, images["comparison"]),
        report.paragraph(remark),
    ]
    _save(folder, report.page("Cross-coupled ILC on a flatbed printer", parts), images)
    print(f"Saved in {folder}: {', '.join(names)}")


def learn(options: Namespace) -> None:
    """Learn on the model, and write the feedforward."""
    iterations = _checks.count(options.iterations, "--iterations")
    learned = "correction" if options.on_reference else "feedforward"
    signals = [f"{name}.{options.format}" for name in (learned, "sampled-reference")]
    names = [*signals, *(f"{kind}.png" for kind in FIGURES), REPORT]
    folder = _check_folder(options, names, inputs.input_files(options))
    law, sources = inputs.read_task(options, simulated=True)
    model_of(law.loop).require_reference("simulating the loop")
    sources.append("The trials are simulated on the model.")
    print(*sources, f"Law: {settings.describe(law)}.", sep="\n", end="\n\n", flush=True)
    response = _complete(run.learn(law, iterations, keep=[], progress=sys.stderr.isatty()))
    print(response, end="\n\n", flush=True)

    images, reference = _draw(response), law.reference
    parts = [*map(report.paragraph, sources), *report.response_parts(response, images)]
    _save(folder, report.page(f"Learning {Path(options.reference).name}", parts), images)
    channels = signals_of(law.loop).learned_names
    write_signals(folder / signals[0], response.feedforward, reference.dt, channels)
    write_signals(folder / signals[1], reference.points, reference.dt, law.loop.axis_names)
    print(f"Saved in {folder}: {', '.join(names)}")


def _is_report(file: Path) -> bool:
    return file.is_file() and file.read_bytes().endswith(MARK)


def _complete(response: LearningResponse) -> LearningResponse:
    if response.status == "interrupted":
        raise KeyboardInterrupt
    return response


def _draw(response: LearningResponse) -> dict[str, bytes]:
    return {kind: report.png(partial(response.plot, kind)) for kind in FIGURES}


def _save(folder: Path, page: bytes, images: dict[str, bytes]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # The report goes first, as it marks the folder as one that a later run may write to.
    for name, content in {
        REPORT: page + MARK,
        **{f"{k}.png": v for k, v in images.items()},
    }.items():
        with atomic_write(folder / name) as stream:
            stream.write(content)


def _check_folder(options: Namespace, names: list[str], sources: Iterable[str]) -> Path:
    """Refuse, before the work, a folder in which results would replace the user's files."""
    folder = files.as_path(options.out)
    nearest = next(each for each in [folder, *folder.absolute().parents] if each.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file: pass a folder as --out")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{nearest} cannot be written to: pass another folder as --out")
    existing = [folder / name for name in names if (folder / name).exists()]
    for source in map(files.as_path, sources):
        if source.exists() and any(source.samefile(file) for file in existing):
            raise FileExistsError(f"a result would replace the input {source}: pass another --out")
    if existing and not (options.overwrite or _is_report(folder / REPORT)):
        raise FileExistsError(
            f"{existing[0]} exists, and is not from an earlier run: pass another --out, or "
            "--overwrite"
        )
    return folder
