"""``python -m ccilc_control`` is the command ``ccilc``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
