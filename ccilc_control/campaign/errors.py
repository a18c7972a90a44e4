"""What a campaign raises. The command line imports this without loading the numerics."""


class SuspiciousLogError(ValueError):
    """A log looks wrong, and was not recorded. The message says why."""
