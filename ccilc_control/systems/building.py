"""From the user's systems to the model of a stable loop, or to the reason why there is none."""

import numbers
from collections.abc import Sequence
from typing import Any

import control
import numpy as np

from .._checks import Array
from .._errors import InputError
from ..engine.problem import Dynamics
from . import cancellation, conversion
from .conversion import Named, Systems
from .feedback import Feedback, check_shapes
from .model import LinearModel
from .parts import Parts
from .responses import from_responses
from .round_off import warn_of_round_off
from .signals import Signals
from .simulator import Simulator

_LEFTOVER = "if the mode is only a leftover of how the model was written, use control.minreal"


def name_parts(**given: Any) -> dict[str, Named]:
    """The systems of each argument. Those after the first may be None, and are then left out."""
    named: dict[str, Named] = {}
    for name, value in given.items():
        if value is None and named:
            continue
        if name == "reference_feedforward":
            listed = isinstance(value, list | tuple)
            value = [_gain_as_system(part) for part in value] if listed else _gain_as_system(value)
        named[name] = conversion.parts(value, name)
    return named


def sample_time(named: dict[str, Named], dt: float | None) -> float:
    """The one sample time of all the systems and the user's `dt`."""
    return conversion.sample_time([part for parts in named.values() for part in parts], dt)


def open_loop_parts(
    named: dict[str, Named], dt: float, delay_samples: Any, input_unit: str, output_unit: str
) -> Parts:
    """The loop of a plant and a controller."""
    built_in = reference_feedforward(named, dt)

    def close(plants: Named, controllers: Named, hidden: Sequence[complex] = ()) -> LinearModel:
        plant = conversion.discretise(plants, dt, "zoh", hidden=hidden)
        controller = conversion.discretise(controllers, dt, "tustin", hidden=hidden)
        return LinearModel.connect(plant, controller, delay_samples, built_in)

    given = named["plant"], named["controller"]
    model = close(*given)
    warn_of_round_off(model.closed, lambda *parts: close(*parts).closed, *given)
    if len(lasting := cancellation.lasting_poles(model.feedback)):
        model = close(*given, lasting.tolist())
        check_loop(model, dt, "the loop of plant and controller", "its gain, dt and the delay")
    shape = model.n_axes, model.closed.n_inputs - model.n_axes
    signals = Signals.named_after(named["plant"], shape, dt, input_unit, output_unit)
    return Parts(signals, Simulator(model))


def closed_loop_parts(
    named: dict[str, Named], dt: float, input_unit: str, output_unit: str
) -> Parts:
    """The loop of closed-loop responses, with the names that `from_responses` takes."""
    if "reference_feedforward" in named and "controller" not in named:
        raise InputError(
            "reference_feedforward is given without the controller",
            "pass controller too, or pass only the complementary_sensitivity, which includes both",
            shell="pass --controller too, or only --complementary-sensitivity, which includes both",
            argument="reference_feedforward",
        )
    systems = {}
    for name, parts in named.items():
        if name == "controller":
            systems[name] = conversion.discretise(parts, dt, "tustin")
        elif name != "reference_feedforward":
            systems[name] = response = _stable(parts, dt, "zoh")
            warn_of_round_off(response, lambda nudged: _stable(nudged, dt, "zoh"), parts)
            _check_stable(response, dt, name, "pass the closed loop, not the plant")
    if (built_in := reference_feedforward(named, dt)) is not None:
        systems["reference_feedforward"] = built_in
    model = from_responses(systems)
    shape = model.n_axes, model.closed.n_inputs - model.n_axes
    signals = Signals.named_after(
        named.get("process_sensitivity", []), shape, dt, input_unit, output_unit
    )
    loop = Parts(signals, Simulator(model))
    return loop.on_reference() if model.on_reference else loop


def check_feedback(
    controller: Systems | None, F: Systems | None, dt: float, n_axes: int, n_forces: int | None
) -> Feedback | None:
    """The constant controller of a machine without a model. `n_forces` is None if not known."""
    given: dict[str, Any] = {"controller": controller, "reference_feedforward": F}
    if controller is None:
        if F is not None:
            cause = "reference_feedforward is given without the controller"
            raise InputError(cause, "pass both, or neither", argument="reference_feedforward")
        return None
    named = name_parts(**given)
    C = conversion.discretise(named["controller"], sample_time(named, dt), "tustin")
    feedback = Feedback(C, reference_feedforward(named, dt), given)
    for name, system in zip(given, (C, feedback.F), strict=True):
        if system is not None and not system.is_constant:
            raise InputError(f"{name} varies in time", "pass a constant one", argument=name)
    n_forces = n_forces or (C.n_outputs if C.n_inputs == n_axes else n_axes)
    check_shapes(feedback, n_axes, n_forces, "the data call")
    return feedback


def reference_feedforward(named: dict[str, Named], dt: float) -> Dynamics | None:
    """F in discrete time, if it is given."""
    if "reference_feedforward" not in named:
        return None
    parts = [(label, _causal(F, label, dt)) for label, F in named["reference_feedforward"]]
    system = _stable(parts, dt, "tustin")
    remedy = "put the integral action in the controller, and only the rest here"
    _check_stable(system, dt, "reference_feedforward", remedy)
    return system


def check_loop(model: LinearModel, dt: float, name: str, suspects: str) -> None:
    """Refuse an unstable loop, and say so where feedback cannot reach the unstable mode."""
    if (pole := _unstable_pole(model.feedback)) is None:
        return
    for owner, part in (("plant", model.plant), ("controller", model.controller)):
        assert part is not None
        if (abs(np.linalg.eigvals(part.A[0]) - pole) < cancellation.NEAR).any():
            raise InputError(
                f"{_instability(name, pole, dt)}. This mode of the {owner} is hidden from the "
                "feedback, as a zero cancels it or no signal reaches it",
                "let no zero of the plant or controller cancel an integrator or an unstable pole "
                f"of the other; or, {_LEFTOVER}",
                argument=owner,
            )
    remedy = f"check the controller's sign (feedback is negative), {suspects}"
    raise InputError(_instability(name, pole, dt), remedy)


def _stable(parts: Named, dt: float, method: str) -> Dynamics:
    """A response that should be stable, without the hidden modes that would make it unstable."""
    system = conversion.discretise(parts, dt, method)
    if len(lasting := cancellation.lasting_poles(system)):
        return conversion.discretise(parts, dt, method, hidden=lasting.tolist(), closed=True)
    return system


def _check_stable(system: Dynamics, dt: float, name: str, remedy: str) -> None:
    if (pole := _unstable_pole(system)) is not None:
        cause = _instability(name, pole, dt)
        if _unstable_pole(cancellation.without_hidden(system, [pole], "drop")) is None:
            cause += ". This mode is hidden, as a zero cancels it or no signal reaches it"
            remedy = _LEFTOVER
        raise InputError(cause, remedy, argument=name)


def _unstable_pole(system: Dynamics) -> complex | None:
    return max(cancellation.lasting_poles(system, 1e-10), key=abs, default=None)


def _instability(name: str, pole: complex, dt: float) -> str:
    hertz = abs(np.angle(pole)) / (2 * np.pi * dt)
    return f"{name} is unstable, with a pole of magnitude {abs(pole):.6g} at {hertz:.3g} Hz"


def _gain_as_system(value: Any) -> Any:
    return control.tf(float(value), 1) if isinstance(value, numbers.Real) else value


def _causal(system: Any, name: str, dt: float) -> Any:
    """A system that differentiates, with the backward difference (1 − 1/z)/dt in place of s."""
    if not isinstance(system, control.TransferFunction):
        return system
    shape = system.noutputs, system.ninputs
    entries = {(i, j): (system.num[i][j], system.den[i][j]) for i, j in np.ndindex(shape)}
    if all(len(num) <= len(den) for num, den in entries.values()):
        return system
    if system.dt != 0:
        raise InputError(
            f"{name} has more zeros than poles, so it needs samples of the reference that are yet "
            "to come",
            "write derivatives as backward differences, such as (1 - 1/z)/dt",
            argument=name,
        )

    def sampled(polynomial: Array, length: int) -> Array:
        result = np.zeros(length)  # in rising powers of 1/z, and so in falling powers of z
        for term in polynomial:
            result = np.diff(result, prepend=0) / dt
            result[0] += term
        return result

    ratios = {at: [sampled(p, max(map(len, pair))) for p in pair] for at, pair in entries.items()}
    num, den = (
        [[ratios[i, j][side] for j in range(shape[1])] for i in range(shape[0])] for side in (0, 1)
    )
    return control.tf(num, den, dt)
