"""What was noticed about a trial, as data."""

import enum
from dataclasses import dataclass
from typing import Any

from ..._units import printable


class Kind(enum.StrEnum):
    """What a finding is about. Campaigns store these words, so they never change."""

    DIVERGENCE = "divergence"
    GLITCH = "glitch"
    OFFSET = "offset"
    SHIFT = "shift"
    HUM = "hum"
    LIMIT = "limit"
    COVERAGE = "coverage"
    LOG = "log"
    PROBE = "probe"
    STALE = "stale"
    NOTE = "note"


def printable_text(text: str) -> str:
    """A user's text, without line breaks and other control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


@dataclass(frozen=True, repr=False)
class Finding:
    """Something that a learner noticed about one of its trials. It prints as a sentence.

    Attributes
    ----------
    kind : str
        One of these words. Later releases may add more.

        ============== ==========================================================================
        "divergence"   Learning makes the error grow.
        "glitch"       A stretch of the log will not repeat, such as a spike or a dropout.
        "offset"       An axis starts away from the reference.
        "shift"        The log starts a little early or late.
        "hum"          At some frequency, the error differs in each trial.
        "limit"        The plant's input broke its limit.
        "coverage"     The worst error grew while the RMS error fell.
        "log"          The log looks wrong as a whole.
        "probe"        The probes gave no model, or may be violent.
        "stale"        The machine is no longer as it was calibrated.
        "note"         A remark from reading the log, or a sentence that an older release stored.
        ============== ==========================================================================
    trial : int
        The number of the trial.
    cause, remedy : str
        What was seen and done, and what you can do. The remedy may be empty.

    See Also
    --------
    Learner.findings
    """

    kind: Kind
    trial: int
    cause: str
    remedy: str = ""

    @property
    def text(self) -> str:
        """The cause as a sentence, as in `LearningResponse.findings`."""
        text = printable_text(self.cause)
        return f"{text[:1].upper()}{text[1:]}."

    def __str__(self) -> str:
        return printable(self.text)

    def __repr__(self) -> str:
        return printable(f"Finding(kind={self.kind.value!r}, trial={self.trial}, {self.text!r})")


class Action(enum.Enum):
    """What a check asks for. Only `guard.act` carries it out."""

    WARN = enum.auto()
    LIST = enum.auto()  # among the findings, without a warning
    NOTHING = enum.auto()  # beyond the repair that comes with it
    QUERY = enum.auto()  # refuse the log if the learner may, but else learn from it
    SET_ASIDE = enum.auto()  # refuse the log if the learner may, and never learn from it
    ADOPT = enum.auto()  # identify the first model, and warn only if that fails
    REFIT = enum.auto()  # try for a better model
    GO_BACK = enum.auto()  # to the best trial, with a better model or a more cautious law
    HOLD = enum.auto()  # repeat the best trial


@dataclass(frozen=True, eq=False)
class Detected(Finding):
    """A finding as a check returns it, with what is needed to act on it."""

    shell: str | None = None  # the remedy in the words of the command line
    action: Action = Action.WARN
    repair: dict[str, Any] | None = None  # fields of the trial's `Record` to set
