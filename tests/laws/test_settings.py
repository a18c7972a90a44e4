"""The settings of laws whose constructors have unusual shapes."""

from dataclasses import dataclass

import numpy as np
import pytest
from oracles import stage

import ccilc_control as cc

LOOP, TASK = stage([3.0, 5.0]), cc.examples.circle(200, radius=1e-3)


class Proportional(cc.Law):
    def step(self, measurement):
        return measurement.feedforward + self.gain * (self.reference.points - measurement.output)


@dataclass(frozen=True)
class Data(Proportional):
    model: cc.FeedbackLoop
    task: cc.Reference
    gain: float = 1.0

    def __post_init__(self):
        super().__init__(self.model, self.task)


class PositionalOnly(Proportional):
    def __init__(self, model, path, /, gain=1.0):
        super().__init__(model, path)
        self.gain = gain


class Starred(Proportional):
    def __init__(self, *arguments, gain=1.0):
        super().__init__(*arguments)
        self.gain = gain


class HasGain:
    def __init__(self, loop, reference, gain=1.0):
        super().__init__(loop, reference)
        self.gain = gain


class Mixed(HasGain, Proportional):
    pass


@pytest.mark.parametrize("kind", [Data, PositionalOnly, Starred, Mixed])
def test_any_constructor_gives_settings_and_can_be_called_again(kind):
    law, other = kind(LOOP, TASK, gain=50.0), stage([4.0, 4.0])
    assert law.settings == {"gain": 50.0}
    assert law.replace(gain=7.0).gain == 7.0
    moved = law.replace(loop=other)
    assert (type(moved), moved.gain) == (kind, 50.0) and moved.loop is other


def test_a_subclass_that_passes_its_arguments_on_has_the_settings_of_its_base():
    class Clipped(cc.NormOptimalILC):
        def __init__(self, *arguments, clip, **keywords):
            super().__init__(*arguments, **keywords)
            self.clip = clip

    law, plain = Clipped(LOOP, TASK, clip=3), cc.NormOptimalILC(LOOP, TASK)
    assert law.settings.keys() == {"clip", *plain.settings}
    careful = law.more_cautious()
    assert careful.clip == 3
    np.testing.assert_allclose(careful.settings["input_weight"], 5 * plain.settings["input_weight"])
