"""The commands and their options."""

import argparse
from typing import Any, NoReturn

from .. import __version__

LAWS = {
    "contour": "ContourILC",
    "cross-coupled": "CrossCoupledILC",
    "norm-optimal": "NormOptimalILC",
}
WEIGHTS = {
    "contour_weight": "on the distance to the contour (law contour; default 1)",
    "tangential_weight": "on the error along it (law contour; default 1e-3 of the contour weight)",
    "error_weight": "on the error (other laws)",
    "input_weight": "on the feedforward; larger is more robust (default: scaled to the model)",
    "change_weight": "on its change between trials; larger is slower (default: scaled likewise)",
}
LIMITS = {
    "actuator": "on feedback plus feedforward, in N",
    "feedforward": "on the feedforward alone",
    "rate": "on the change of the feedforward per second",
}
# What `learn` plans a path with. A campaign drives a real machine, and assumes none of them.
MOTION = {"velocity": (0.1, "m/s"), "acceleration": (1.0, "m/s²"), "jerk": (50.0, "m/s³")}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ccilc: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser. It sets ``run`` to the module and the function of the command."""
    parser = _Parser(
        prog="ccilc",
        description="Iterative learning control for contour tracking. Numbers are in SI units.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ccilc_control {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    demo = _command(commands, "demo", "simulate the paper's law on a printer, and compare laws")
    demo.set_defaults(run=("simulation", "demo"))
    _add_out(demo, "ccilc-demo")

    learn = _command(commands, "learn", "learn a feedforward for your reference, in simulation")
    learn.set_defaults(run=("simulation", "learn"))
    learn.add_argument("--iterations", type=int, default=10, metavar="N", help="default 10")
    _add_out(learn, "ccilc-learn")
    learn.add_argument(
        "--format", choices=["csv", "mat", "npy"], default="csv", help="of the signals it writes"
    )
    _add_task(learn, simulated=True)

    _add_campaign(_command(commands, "campaign", "learn on a real machine, one trial at a time"))
    return parser


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    return commands.add_parser(name, help=summary, description=description, allow_abbrev=False)  # type: ignore[no-any-return]


def _add_campaign(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, function: str, summary: str) -> argparse.ArgumentParser:
        command = _command(actions, name, summary)
        command.set_defaults(run=("campaign", function))
        command.add_argument("folder", metavar="FOLDER", help="the campaign")
        return command

    def writes(command: argparse.ArgumentParser, kinds: str) -> None:
        command.add_argument("file", metavar="FILE", help=f"the {kinds} file to write")
        command.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")

    signals = ".csv, .mat or .npy"
    _add_task(action("start", "start", "make a campaign in a new folder"), simulated=False)
    writes(action("reference", "reference", "write the sampled reference to run"), signals)

    following = action("next", "next_feedforward", "write the feedforward to run next")
    writes(following, signals)
    following.add_argument(
        "--repeat", type=int, metavar="TRIAL", help="write that of an earlier trial instead"
    )

    record = action("record", "record", "hand in the log of a trial")
    record.add_argument("log", metavar="LOG", help="measured positions: a table, .mat or .npy")
    record.add_argument("--force", action="store_true", help="record a log that was queried")
    record.add_argument("--note", metavar="TEXT", help="shown in the status; default: LOG's name")
    record.add_argument(
        "--applied", metavar="FILE", help="the feedforward that ran, if not the last from `next`"
    )
    group = _add_table(record, "the log")
    group.add_argument(
        "--actuator-columns", nargs="+", type=_column, metavar="C", help="measured total force"
    )
    start = group.add_mutually_exclusive_group()
    start.add_argument(
        "--shift", type=int, metavar="SAMPLES", help="the sample at which the trial starts"
    )
    start.add_argument(
        "--align", action="store_true", help="find the shift; this also removes the machine's lag"
    )

    action("status", "status", "show the trials, the law and what comes next")
    _add_law(action("set", "change", "change the weights, the limits or the law"))
    back = action("back", "go_back", "go on from an earlier trial; later ones are kept")
    back.add_argument("trial", type=int, metavar="TRIAL", help="its number")
    writes(action("report", "report", "write a report"), ".html")


def _add_out(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--out", default=default, metavar="DIR", help=f"the folder for results (default {default})"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace files there that ccilc did not write"
    )


def _add_task(parser: argparse.ArgumentParser, simulated: bool) -> None:
    parser.add_argument(
        "reference",
        metavar="REFERENCE",
        help="sampled positions (.csv, .tsv, .txt, .mat, .npy), or a path (G-code, .dxf, .svg)",
    )
    _add_model(parser, simulated)
    _add_law(parser)
    _add_table(parser, "sampled positions")
    path = parser.add_argument_group("a path")
    for name, (default, unit) in MOTION.items():
        remark = f"default {default:g}" if simulated else "required"
        path.add_argument(f"--{name}", type=float, metavar="MAX", help=f"in {unit} ({remark})")
    path.add_argument("--axes", metavar="XYZ", help="the axes to keep (default xy for two axes)")
    path.add_argument("--height", type=float, metavar="Z", help="keep only the layer at this z")
    path.add_argument("--strokes", nargs="+", type=int, metavar="N", help="keep these, from 0")
    path.add_argument("--layers", nargs="+", metavar="NAME", help="the DXF layers to read")
    path.add_argument(
        "--tolerance", type=float, metavar="M", help="how far to leave curves (default 2e-6)"
    )
    path.add_argument(
        "--corner-tolerance", type=float, metavar="M", help="cut corners by this, and do not stop"
    )


def _add_model(parser: argparse.ArgumentParser, simulated: bool) -> None:
    group = parser.add_argument_group(
        "the model",
        "A MODEL is a .mat or .npz file, or FILE:NAME. Give one for all axes, or one for each."
        + " The default is the built-in printer." * simulated,
    )
    for name, summary in {
        "plant": "from force to position",
        "controller": "from error to force",
        "process-sensitivity": "J, instead of a plant and a controller",
        "complementary-sensitivity": "T, to go with J",
    }.items():
        group.add_argument(f"--{name}", nargs="+", action="extend", metavar="MODEL", help=summary)
    if not simulated:
        group.add_argument("--printer", action="store_true", help="the built-in one, to practise")
    group.add_argument(
        "--dt", type=float, metavar="S", help="sample time (default: the model's or the file's)"
    )
    group.add_argument(
        "--model-dt", type=float, metavar="S", help="of models that state none; 0 for continuous"
    )
    group.add_argument(
        "--delay-samples", nargs="+", type=int, metavar="N", help="extra delay at the plant's input"
    )
    group.add_argument(
        "--on-reference", action="store_true", help="learn a correction to the reference"
    )


def _add_law(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the law", "A weight or a limit is one number, or one for each channel. inf lifts a limit."
    )
    group.add_argument(
        "--law", choices=LAWS, help="at first, contour is the default; for one axis, norm-optimal"
    )
    group.add_argument(
        "--coupling", choices=["exact", "linear", "axes+linear", "axes"], help="of cross-coupled"
    )
    for name, summary in WEIGHTS.items():
        option = "--" + name.replace("_", "-")
        group.add_argument(option, nargs="+", type=float, metavar="W", help=summary)
    for name, summary in LIMITS.items():
        group.add_argument(f"--{name}-limit", nargs="+", type=float, metavar="MAX", help=summary)
    group.add_argument(
        "--saturation", nargs="+", type=float, metavar="MAX", help="where the drive clips, in N"
    )


def _add_table(parser: argparse.ArgumentParser, title: str) -> Any:
    group = parser.add_argument_group(title)
    group.add_argument(
        "--columns",
        nargs="+",
        type=_column,
        metavar="C",
        help="names or numbers, one for each axis",
    )
    group.add_argument(
        "--units", nargs="+", type=_unit, metavar="U", help="such as mm, or a factor to metres"
    )
    group.add_argument("--time", type=_column, metavar="C", help="the time column, or none")
    group.add_argument("--time-unit", metavar="U", help="such as ms")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    return group


def _column(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() else text


def _unit(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
