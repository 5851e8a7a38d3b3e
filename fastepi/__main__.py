"""``python -m fastepi``."""

import sys

from fastepi.cli import main

if __name__ == "__main__":
    sys.exit(main())
