"""The shortest job that holds a tolerance."""

from __future__ import annotations

from ..geometry.path import Path
from ..geometry.reference import Reference
from ..identification.result import Identification
from ..laws.limits import Limits
from ..systems.loop import FeedbackLoop
from .friction import warn_if_uncalibrated
from .job import Job, plan
from .task import JobRequest


def fastest(
    loop: FeedbackLoop | Identification,
    path: Path | Reference,
    tolerance: float,
    limits: Limits,
    *,
    speed: float | None = None,
    margin: float = 0.0,
    every: int = 1,
) -> Job:
    """Find the timing and the feedforward that finish a path soonest.

    On the model, the tool stays within the tolerance of the path, passes within the tolerance of
    every point of it, and keeps the limits. A separate simulation checks this before the job is
    returned. The search finds a local optimum, in a time that grows linearly with the job's.

    Parameters
    ----------
    loop : FeedbackLoop or Identification
        The model. Its loop must be linear and time-invariant, and may learn on the reference. The
        friction, cogging and steady forces of an identified model count in the feedforward and in
        the limits.
    path : Path or Reference
        What to make. Of a reference only the shape counts. The tool starts at rest at the first
        point. The job may have up to a million samples.
    tolerance : float
        The largest error in either direction, in the loop's output unit.
    limits : Limits
        They must bound the actuator or the feedforward of every input, and be the same at every
        sample. Unless they have a `rate` or an `actuator_rate`, each input changes by at most a
        quarter of its limit in a sample. On the reference, the setpoints are calm, as for a `Law`.
    speed : float, optional
        The top speed of the tool, in the loop's output unit per second, on travel moves too.
    margin : float, default 0
        The share of the tolerance, and of all limits but those on the output, that the plan leaves
        unused. It also makes the default rate gentler. A machine needs it for noise and errors of
        the model, and 0.25 is recommended.
    every : int, default 1
        On the reference, plan for a controller that gets a point every so many cycles. The job
        holds whether the controller joins them by straight lines or by cubics.

    Returns
    -------
    Job

    Raises
    ------
    LimitError
        If the tolerance cannot be held at any speed. The message says where.

    Warns
    -----
    Notice
        If the job leaves the positions, speeds or accelerations that an identified model has seen.

    See Also
    --------
    write_for_controller : Writes the job as a controller takes it.
    Learner : Adapts the job to a machine.
    Path.to_reference : Times a path by limits on its velocity, acceleration and jerk instead.

    Notes
    -----
    The search starts from a rigid body's timing, and improves it in rounds. In each round, every
    step of the trial may become a little longer or shorter. To first order this stretching acts on
    the loop as one more input, so a Riccati sweep finds the best feedforward and the best stretch
    together. A barrier keeps each sample within the tolerance of its point on the path, and each
    signal within its limits, of which it leaves about 1% unused. The trial is then sampled at equal
    steps again.

    The tool slows to about one tolerance per sample at the ends of strokes, but does not wait
    there. The rest after the motion is made long enough for the tool to stay put when the trial has
    ended, and a warning says if the model creeps or rings for too long for that. The error at which
    learning on the model would end is checked too. Where a check fails, the job is slowed down.

    Examples
    --------
    >>> loop, flower = cc.examples.flatbed_printer(), cc.examples.flower()
    >>> job = cc.fastest(loop, flower, 20e-6, cc.Limits(actuator=55), margin=0.25)
    >>> job.duration < 1.9
    True
    >>> machine = cc.Machine(cc.examples.flatbed_printer(mass_scale=1.03))
    >>> learner = cc.Learner(job.law, warm_start=job.feedforward)
    >>> for _ in range(10):
    ...     output, force = machine.run(job.reference, learner.next_feedforward())
    ...     summary = learner.record(output, force)
    >>> job.measure(output) < 20e-6
    True
    """
    task = JobRequest.checked(loop, path, tolerance, limits, speed, margin, every)
    job = plan(task)
    warn_if_uncalibrated(task.machine, job.output)
    return job
