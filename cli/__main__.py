"""`python -m tickhawk.cli` is the `tickhawk` command."""

import sys

from tickhawk.cli import main

if __name__ == "__main__":
    sys.exit(main())
