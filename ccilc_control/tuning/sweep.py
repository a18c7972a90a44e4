"""Simulate and analyse a law for every combination of weights and machines."""

from __future__ import annotations

import itertools
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import joblib
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._errors import InputError, InputTypeError, Notice
from .._table import Column, Table, Tabular
from ..analysis.convergence import convergence
from ..analysis.machines import is_measured, name_machines
from ..analysis.result import rate_text
from ..laws.base import Law, check_law
from ..learning.divergence import is_diverging
from ..learning.run import learn
from ..learning.trial import Summary, tracking

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CASES = 100_000


@dataclass(frozen=True, eq=False)
class Case:
    """One law on one machine. What could not be found out is None.

    Attributes
    ----------
    weights : dict
        The arguments that the law was made with.
    machine : str
        The machine's name.
    status, rate : str, float
        As in `Convergence`. A callable machine has none.
    summary : Summary
        The figures of the last trial. A frequency response has none.
    diverged : bool
        Whether the errors of the run kept growing.
    failure : str
        The exception that stopped this case.
    """

    weights: dict[str, Any]
    machine: str
    status: str | None = None
    rate: float | None = None
    summary: Summary | None = None
    diverged: bool | None = None
    failure: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabular):
    """The cases of a sweep. It prints as a table. `sweep` makes one.

    Attributes
    ----------
    cases : tuple of Case
        The machine changes fastest, then the last of the weights.
    """

    cases: tuple[Case, ...]

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the contour error against the tangential error, and against the force.

        Parameters
        ----------
        ax : array of two Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plotting.sweep import trade_offs

        return trade_offs(self, ax)

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`, in SI units. It needs the extra ``pandas``."""
        return Table(self._columns(as_text=False)).to_pandas()

    def _table(self) -> Table:
        failed = [f"Case {i} failed: {c.failure}" for i, c in enumerate(self.cases) if c.failure]
        return Table(self._columns(as_text=True), failed)

    def _columns(self, as_text: bool) -> list[Column]:
        cases = self.cases

        def setting(key: str) -> Column:
            values = [_label(c.weights[key]) if as_text else c.weights[key] for c in cases]
            return Column(key, key.replace("_", " "), "", values)

        def figure(key: str, title: str, unit: str) -> Column:
            return Column(key, title, unit, [getattr(c.summary, key, None) for c in cases], True)

        rates = [rate_text(c.rate) if as_text and c.rate is not None else c.rate for c in cases]
        has_contour = any(c.summary and len(c.summary.axis_rms) > 1 for c in cases)
        contour = [
            figure("contour_rms", "contour RMS", "m"),
            figure("tangential_rms", "tangential RMS", "m"),
        ]
        columns = [
            Column("case", "case", "", list(range(len(cases)))),
            *map(setting, cases[0].weights),
            Column("machine", "machine", "", [c.machine for c in cases]),
            Column("status", "predicted", "", [c.status for c in cases]),
            Column("rate", "rate", "", rates),
            Column("diverged", "run diverged", "", [c.diverged for c in cases]),
            *(contour if has_contour else []),
            Column(
                "error_rms",
                "error RMS",
                "m",
                [c.summary and tracking(c.summary) for c in cases],
                True,
            ),
            figure("actuator_peak", "force peak", "N"),
            figure("actuator_rms", "force RMS", "N"),
            Column("failure", "failure", "", [None if as_text else c.failure for c in cases]),
        ]
        return [c for c in columns if any(value is not None for value in c.values)]


def sweep(
    make_law: Callable[..., Law],
    weights: Mapping[str, Iterable[Any]],
    machine: Any = None,
    *,
    iterations: int = 10,
    noise: ArrayLike = 0.0,
    seed: int = 0,
    n_jobs: int = -1,
) -> Sweep:
    """Analyse and simulate a law for every combination of weights, on each machine.

    The cases run through joblib. Inside ``with joblib.parallel_config(backend="dask")`` they run on
    a Dask cluster. A case that fails, or whose worker dies, is marked and the others are kept, as
    are the finished ones after an interrupt.

    Parameters
    ----------
    make_law : callable
        Takes the weights as keywords and returns a law, as does
        ``functools.partial(cc.ContourILC, loop, reference)``.
    weights : dict of str to list
        The values to try for each keyword, in up to 100,000 cases.
    machine : optional
        Whatever `learn` or `convergence` takes, or a list or dict of those. The default is each
        law's model. Every entry of a list is a machine, so responses by axis go in an inner list.
    iterations, noise, seed
        As for `learn`. Every case gets the same noise.
    n_jobs : int, default -1
        The number of workers; -1 is all cores, and 1 runs in this process.

    Returns
    -------
    Sweep
    """
    check_factory(make_law)
    iterations, seed = _checks.count(iterations, "iterations"), _checks.count(seed, "seed")
    if n_jobs != -1:
        _checks.count(n_jobs, "n_jobs", 1)
    machines = name_machines(machine)
    cases = [Case(each, name) for each in _grid(weights, len(machines)) for name in machines]
    jobs = {
        i: joblib.delayed(_run)(i, case, make_law, machines[case.machine], iterations, noise, seed)
        for i, case in enumerate(cases)
    }
    done: dict[int, Case] = {}
    try:
        if _collect(jobs.values(), n_jobs, done):
            # A worker that dies takes its neighbours with it: find the culprit one case at a time.
            for i in sorted(jobs.keys() - done.keys()):
                if failure := _collect([jobs[i]], n_jobs, done):
                    done[i] = Case(cases[i].weights, cases[i].machine, failure=failure)
    except KeyboardInterrupt:
        if not done:
            raise
    cases = [
        done.get(i, Case(case.weights, case.machine, failure="interrupted"))
        for i, case in enumerate(cases)
    ]
    failures = [case.failure for case in cases if case.failure]
    if all(case.summary is None and case.status is None for case in cases):
        raise InputError(f"every case failed, the first with {failures[0]}")
    if failures:
        warnings.warn(
            Notice(f"{len(failures)} of {len(cases)} cases failed, the first with {failures[0]}"),
            stacklevel=2,
        )
    return Sweep(tuple(cases))


def check_factory(make_law: object) -> None:
    """Refuse anything that cannot make laws."""
    if not callable(make_law):
        raise InputTypeError(
            f"make_law is a {type(make_law).__name__}",
            "pass a function from the weights to a law, "
            "such as functools.partial(cc.ContourILC, loop, reference)",
            argument="make_law",
        )


def _collect(jobs: Iterable[Any], n_jobs: int, done: dict[int, Case]) -> str | None:
    """Store results as they arrive. Returns the failure of the workers themselves, if any."""
    # Shared read-only arrays would make the kernels compile again.
    parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None)
    try:
        for index, case in parallel(jobs):
            done[index] = case
    except Exception as error:
        return _describe(error)
    return None


def _run(
    index: int,
    case: Case,
    make_law: Callable[..., Law],
    machine: Any,
    iterations: int,
    noise: ArrayLike,
    seed: int,
) -> tuple[int, Case]:
    status = rate = summary = diverged = failure = None
    try:
        law = check_law(make_law(**case.weights), "the result of make_law")
        if not is_measured(machine):
            run = learn(
                law,
                iterations,
                machine,
                noise=noise,
                seed=seed,
                stop_on_divergence=False,
                keep=[],
                progress=False,
            )
            summary = run.summaries[-1]
            diverged = run.status == "diverged" or is_diverging(run.summaries)
        if is_measured(machine) or not callable(machine):
            result = convergence(law, [machine])
            status, rate = result.status, result.rate
    except Exception as error:
        failure = _describe(error)
    return index, Case(case.weights, case.machine, status, rate, summary, diverged, failure)


def _grid(weights: Any, n_machines: int) -> list[dict[str, Any]]:
    if not isinstance(weights, Mapping):
        raise InputTypeError(
            f"weights is a {type(weights).__name__}",
            'pass a dict, such as {"input_weight": [1e-11, 1e-10]}',
            argument="weights",
        )
    lists = {}
    for key, values in weights.items():
        if isinstance(values, str) or not np.iterable(values):
            raise InputTypeError(
                f"weights[{key!r}] is {values!r}",
                "pass a list of the values to try",
                argument="weights",
            )
        lists[key] = list(itertools.islice(values, MAX_CASES + 1))
        if not lists[key]:
            raise InputError(
                f"weights[{key!r}] is empty", "pass one value or more", argument="weights"
            )
    if n_machines * np.prod([float(len(values)) for values in lists.values()]) > MAX_CASES:
        raise InputError(
            f"weights and machine make over {MAX_CASES:,} cases",
            "try fewer values",
            argument="weights",
        )
    return [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


def _label(value: Any) -> str:
    if isinstance(value, numbers.Real):
        return f"{float(value):.3g}"
    return text if len(text := " ".join(str(value).split())) <= 24 else text[:23] + "…"
