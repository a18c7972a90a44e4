"""The result of a run of trials."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._table import Column, Table, Tabular
from ..._units import number_text
from . import outcome
from .table import columns
from .trial import best_of, score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STOPPED = {
    "finished": [],
    "converged": ["Stopped early: the error is within the tolerance."],
    "diverged": ["Stopped early: learning diverges. Use the best trial."],
    "interrupted": ["Stopped early: interrupted."],
    "failed": ["Stopped early by an error."],
}
_MAX_ROWS = 25


@dataclass(frozen=True, eq=False, repr=False)
class LearningResponse(outcome.Run, Tabular):
    """The trials of one law. It prints as a table. `learn` makes one.

    Attributes
    ----------
    law : Law
        The law that was run.
    trials : tuple of Trial
        Trial 0 is feedback only. A trial that `learn` was told not to keep is None, but it always
        keeps the first, the last and the best.
    summaries : tuple of Summary
        The figures of every trial. One that a campaign cannot read is None, also in `trials`.
    status : {"finished", "converged", "diverged", "interrupted", "failed"}
        Why the run ended.
    findings : tuple of str
        What was noticed in the trials, and what the guard did. `Learner.findings` has them as data.
    interventions : int
        How often the guard stepped in.
    probes : tuple of int
        The trials that applied a probe, to get a model. None of them counts as the result.
    warm_started : bool
        Whether trial 0 applied the warm start of a `Learner`, and so was not feedback only.

    See Also
    --------
    write_report : A page with the table and the figures.
    """

    @property
    def best_trial(self) -> int:
        """The number of the trial with the least RMS contour error (one axis: tracking error).

        A trial that breaks the limits more than the learned ones do is passed over.
        """
        return best_of(outcome.learned(self))

    @property
    def feedforward(self) -> Array:
        """The feedforward of the last trial that can be read; of the best, if learning diverged."""
        return self.trials[outcome.result_trial(self)].feedforward

    @property
    def costs(self) -> Array | None:
        """The cost F of each trial for `ContourILC`, and None for other laws.

        If some trials have none, as when they cannot be read, it is a masked array.
        """
        costs = [None if summary is None else summary.cost for summary in self.summaries]
        if all(missing := [cost is None for cost in costs]):
            return None
        values = np.array([cost or 0.0 for cost in costs])
        return np.ma.masked_array(values, missing) if any(missing) else values

    def plot(self, kind: str = "overview", *, ax: Any = None) -> Figure:
        """Draw the run.

        Parameters
        ----------
        kind : {"overview", "contours", "convergence", "signals", "bode"}
            "contours" shows feedback only and the result, with their errors magnified alike, and a
            zoom on the worst error that remains; for one axis, it shows the error over time. If a
            warm start is the result, feedback only is drawn as the model expects it.
            "convergence" shows the measured and predicted errors by trial, and "overview" both.
            "signals" shows errors and inputs over time. "bode" shows the model's J.
        ax : Axes or array of Axes, optional
            Where to draw: one for "convergence", two for "contours", three for "overview", four
            for "signals", and two for "bode".

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures import KINDS

        return KINDS[_checks.choice(kind, "kind", KINDS)](self, ax)

    def to_pandas(self) -> Any:
        """The figures of every trial, in the loop's units. It needs the extra ``pandas``."""
        count, tangential = len(self.summaries), [s and s.tangential_rms for s in self.summaries]
        figures = columns(self.summaries, [self.law.loop] * count)
        figures.append(Column("tangential_rms", "", "", tangential))
        if self.costs is not None:
            figures.append(Column("cost", "", "", self.costs.tolist()))
        return Table([Column("trial", "trial", "", range(count)), *figures]).to_pandas()

    def _table(self) -> Table:
        count, best, first = len(self.summaries), self.best_trial, self.summaries[0]
        ends = best, outcome.result_trial(self), count - 1
        shown = sorted({*range(0, count, -(-count // _MAX_ROWS)), *ends})
        start = outcome.start_name(self)
        names = [f"{j}{' (probe)' * (j in self.probes)}" if j else f"0 ({start})" for j in shown]
        figures = columns([self.summaries[j] for j in shown], [self.law.loop] * len(shown))
        verdict = f"{type(self.law).__name__}: the best trial is {best}"
        if first is not None and score(first) > 0:
            share = number_text(100 * score(self.summaries[best]) / score(first))
            whose = f"the {start}'s" if self.warm_started else f"{start}'s"
            verdict += f", with {share}% of {whose} {outcome.error_name(self)}"
        damaged = [f"Trial {j} cannot be read." for j in range(count) if not self.summaries[j]]
        notes = [f"{verdict}.", *self.findings, *damaged, *_STOPPED[self.status]]
        return Table(
            [Column("trial", "trial", "", names), *figures], notes + outcome.shortfall(self)
        )
