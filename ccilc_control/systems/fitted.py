"""A loop from responses that were fitted to trials."""

from . import building
from .conversion import Systems
from .loop import FeedbackLoop, assemble


def fitted_loop(
    response: Systems,
    dt: float,
    *,
    actuator: Systems | None = None,
    controller: Systems | None = None,
    reference_feedforward: Systems | None = None,
    on_reference: bool = False,
    input_unit: str = "N",
    output_unit: str = "m",
) -> FeedbackLoop:
    """The loop in which the learned signal moves the output by `response`.

    That signal is a force, or with `on_reference` a correction of the reference. `actuator` is the
    response of the plant's total input to it, which serves where the controller is not known.
    """
    named = building.name_parts(
        **{"complementary_sensitivity" if on_reference else "process_sensitivity": response},
        controller=controller,
        reference_feedforward=reference_feedforward,
        actuator=actuator if controller is None else None,
    )
    dt = building.sample_time(named, dt)
    return assemble(building.closed_loop_parts(named, dt, input_unit, output_unit))
