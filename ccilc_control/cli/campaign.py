"""``ccilc campaign``: trials on a real machine."""

from argparse import Namespace
from pathlib import Path

from .._errors import InputError
from ..campaign.campaign import Campaign
from ..campaign.store import Store
from ..io.logs import Log, read_log
from ..io.logs.alignment import shifted
from ..io.writers import write_signals
from ..laws import registry, settings
from ..learning.learner import check_target
from ..learning.reading import by_name, by_name_next
from ..learning.trial import score
from ..systems.parts import signals_of
from . import inputs
from .parser import LAWS


def start(options: Namespace) -> None:
    """Make a campaign."""
    Store(options.folder).check_unused()
    law, sources = inputs.read_task(options, simulated=False)
    Campaign.create(options.folder, law)
    print(*sources, f"Law: {settings.describe(law)}.", sep="\n")
    print(f"Started {options.folder}. Run the reference with feedback only, and record its log.")


def reference(options: Namespace) -> None:
    """Write the sampled reference."""
    campaign = Campaign(options.folder)
    file, law = _target(campaign, options), campaign.law
    write_signals(file, law.reference.points, law.reference.dt, law.loop.axis_names)
    print(f"Wrote the reference to {file}, in metres.")


def next_feedforward(options: Namespace) -> None:
    """Write the next feedforward."""
    campaign = Campaign(options.folder)
    file = _target(campaign, options)
    peak = abs(campaign.next_feedforward(file, repeat=options.repeat)).max()
    if signals_of(campaign.law.loop).on_reference:
        what, size = "correction", f"{1e6 * peak:.4g} µm. Add it to the reference"
    else:
        what, size = "feedforward", f"{peak:.4g} N"
    print(f"Wrote the {what} of trial {campaign.n_trials} to {file}. Its peak is {size}.")


def record(options: Namespace) -> None:
    """Hand in a log."""
    campaign = Campaign(options.folder)
    loop, task = campaign.law.loop, campaign.law.reference
    units = inputs.given(options, ["units"]).get("units")
    with by_name_next(loop.axis_names):
        log = inputs.read_table(options, options.log, task.dt, options.columns, units)
    if options.columns is None:
        log = by_name(log, loop.axis_names)
    elif len(log.names) != loop.n_axes:
        raise InputError(
            f"--columns gives {len(log.names)} channels",
            f"pass one for each of {', '.join(loop.axis_names)}",
        )
    else:  # the order that was asked for holds, whatever the names
        log = Log(log.signals, log.dt, loop.axis_names)
    cut = options.align or options.shift is not None
    if cut:
        log = log.aligned(task, shift=options.shift)
    actuator = applied = None
    if options.actuator_columns:
        force = inputs.read_table(options, options.log, task.dt, options.actuator_columns, None)
        actuator = shifted(force.signals, task.points, log.shift) if cut else force.signals
    if options.applied:
        applied = by_name(
            read_log(options.applied, dt=task.dt), signals_of(loop).learned_names
        ).signals
    summary = campaign.record(
        log,
        actuator=actuator,
        feedforward=applied,
        note=Path(options.log).name if options.note is None else options.note,
        force=options.force,
    )
    kind, start = "contour" if loop.n_axes > 1 else "tracking", f" from sample {log.shift}" * cut
    print(
        f"Recorded trial {campaign.n_trials - 1}{start}: RMS {kind} error "
        f"{1e6 * score(summary):.4g} µm."
    )


def status(options: Namespace) -> None:
    """Show the trials."""
    print(Campaign(options.folder))


def change(options: Namespace) -> None:
    """Change the settings, or the law. Another law keeps the limits, but no weights."""
    campaign = Campaign(options.folder)
    old = campaign.law
    name = LAWS[options.law] if options.law else type(old).__name__
    limits = old.settings.get("limits")
    values = inputs.law_settings(options, name, limits)
    if name != type(old).__name__:
        campaign.change_law(registry.build(name, old.loop, old.reference, values))
    elif options.law or inputs.law_settings(options, name, None):
        campaign.change_settings(values)
    else:
        raise InputError("there is nothing to change", "pass a weight, a limit or --law")
    print(f"Law: {settings.describe(campaign.law)}.")


def go_back(options: Namespace) -> None:
    """Go on from an earlier trial."""
    Campaign(options.folder).go_back(options.trial)
    print(f"The next feedforward is learned from trial {options.trial}. All trials are kept.")


def report(options: Namespace) -> None:
    """Write a report."""
    from ..report import write_report  # the other actions need no figures

    campaign = Campaign(options.folder)
    file = _target(campaign, options)
    write_report(campaign, file)
    print(f"Wrote {file}.")


def _target(campaign: Campaign, options: Namespace) -> Path:
    file = check_target(campaign, options.file)
    if file.exists() and not options.overwrite:
        raise FileExistsError(f"{file} exists: pass another name, or --overwrite")
    return file
