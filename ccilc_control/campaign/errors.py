"""What a campaign raises. The command line imports this without loading the numerics."""

from .._errors import InputError


class SuspiciousLogError(InputError):
    """A log looks wrong, and was not recorded. The message says why."""
