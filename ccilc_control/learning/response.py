"""The result of a run of trials."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._table import Column, Table, Tabular
from ..laws.base import Law
from .columns import columns
from .trial import Summary, Trial, best_of, score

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
class LearningResponse(Tabular):
    """The trials of one law. It prints as a table. `learn` makes one.

    Attributes
    ----------
    law : Law
        The law that was run.
    trials : tuple of Trial
        Trial 0 is feedback only. A trial that `learn` was told not to keep is None; the first, the
        last and the best are always there.
    summaries : tuple of Summary
        The figures of every trial. One that a campaign cannot read is None, also in `trials`.
    status : {"finished", "converged", "diverged", "interrupted", "failed"}
        Why the run ended.
    findings : tuple of str
        What was noticed in the trials, and what the guard did.
    """

    law: Law
    trials: tuple[Trial, ...]
    summaries: tuple[Summary, ...]
    status: str = "finished"
    findings: tuple[str, ...] = ()

    @property
    def best_trial(self) -> int:
        """The number of the trial with the least RMS contour error (one axis: tracking error).

        A trial that breaks the limits more than the learned ones do is passed over.
        """
        return best_of({j: each for j, each in enumerate(self.summaries) if each is not None})

    @property
    def feedforward(self) -> Array:
        """The feedforward of the last trial; of the best one, if learning diverged."""
        return self.trials[self._result].feedforward

    @property
    def costs(self) -> Array | None:
        """The cost F of each trial for `ContourILC`, and None for other laws."""
        costs = [summary.cost for summary in self.summaries]
        return None if costs[0] is None else np.array(costs)

    def plot(self, kind: str = "overview", *, ax: Any = None) -> Figure:
        """Draw the run.

        Parameters
        ----------
        kind : {"overview", "contours", "convergence", "signals", "bode"}
            "contours" shows feedback only and the result, with their errors magnified.
            "convergence" shows the errors by trial, and "overview" both. "signals" shows errors and
            forces over time. "bode" shows the model's J.
        ax : Axes or array of Axes, optional
            Where to draw: one for "convergence", two for "contours", three for "overview", four
            for "signals", and for "bode" what `control.bode_plot` takes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plotting.response import KINDS

        return KINDS[_checks.choice(kind, "kind", KINDS)](self, ax)

    def to_pandas(self) -> Any:
        """The figures of every trial, in SI units. It needs the extra ``pandas``."""
        numbers = list(range(len(self.summaries)))
        extra = [("tangential_rms", [summary.tangential_rms for summary in self.summaries])]
        if self.costs is not None:
            extra.append(("cost", self.costs.tolist()))
        figures = columns(self.summaries, [self.law.loop] * len(numbers))
        more = [Column(key, key, "", values) for key, values in extra]
        return Table([Column("trial", "trial", "", numbers), *figures, *more]).to_pandas()

    @property
    def _result(self) -> int:
        return self.best_trial if self.status == "diverged" else len(self.trials) - 1

    def _table(self) -> Table:
        count, best = len(self.summaries), self.best_trial
        shown = sorted({*range(0, count, -(-count // _MAX_ROWS)), best, count - 1})
        names = [str(j) if j else "0 (feedback only)" for j in shown]
        figures = columns([self.summaries[j] for j in shown], [self.law.loop] * len(shown))
        first, least = score(self.summaries[0]), score(self.summaries[best])
        measure = "contour" if self.law.reference.n_axes > 1 else "tracking"
        verdict = f"{type(self.law).__name__}: the best trial is {best}"
        if first > 0:
            verdict += f", with {100 * least / first:.3g}% of feedback only's RMS {measure} error"
        notes = [verdict + ".", *self.findings, *_STOPPED[self.status]]
        idle = self.status == "finished" and count > 1 and least > 0.99 * first > 0
        if idle and "input_weight" in self.law.settings:
            notes.append("Little was learned: try smaller input and change weights.")
        return Table([Column("trial", "trial", "", names), *figures], notes)
