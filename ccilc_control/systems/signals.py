"""The names and units of a loop's signals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .. import _units
from . import conversion


@dataclass(frozen=True)
class Signals:
    """What a loop measures, what drives it, and which signal is learned."""

    dt: float
    axis_names: tuple[str, ...]
    input_names: tuple[str, ...]
    input_unit: str = "N"
    output_unit: str = "m"
    on_reference: bool = False  # whether the learned signal corrects the reference

    @classmethod
    def named_after(
        cls,
        systems: list[tuple[str, Any]],
        shape: tuple[int, int],
        dt: float,
        input_unit: str,
        output_unit: str,
    ) -> Signals:
        """Signals with the names that the user's systems have. `shape` is (outputs, inputs)."""
        p, m = shape
        axes = conversion.signal_names(systems, "output")
        axes = axes or (list("xyz"[:p]) if p <= 3 else [f"y{i}" for i in range(p)])
        generic = [f"u_{axis}" for axis in axes] if m == p else [f"u{i}" for i in range(m)]
        return cls(
            dt,
            tuple(axes),
            tuple(conversion.signal_names(systems, "input") or generic),
            _units.check_unit(input_unit, "input_unit"),
            _units.check_unit(output_unit, "output_unit"),
        )

    @property
    def learned_names(self) -> tuple[str, ...]:
        """The channels of the learned signal."""
        return self.prefixed("Δr") if self.on_reference else self.input_names

    @property
    def learned_unit(self) -> str:
        """The unit of the learned signal."""
        return self.output_unit if self.on_reference else self.input_unit

    @property
    def learned_word(self) -> str:
        """What the learned signal is called in text."""
        return "correction" if self.on_reference else "feedforward"

    @property
    def input_word(self) -> str:
        """What the plant's input is called in text, such as "force" or "voltage"."""
        unit = _units.find(self.input_unit)
        known = unit is not None and unit.quantity in ("force", "torque", "voltage", "current")
        return unit.quantity if unit is not None and known else "input"

    def prefixed(self, prefix: str) -> tuple[str, ...]:
        """A name for each axis, such as r_x and r_y."""
        return tuple(f"{prefix}_{axis}" for axis in self.axis_names)
