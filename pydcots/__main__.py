"""`python -m pydcots`."""

import sys

from pydcots.cli import main

if __name__ == "__main__":
    sys.exit(main())
