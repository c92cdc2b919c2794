"""`python -m cvagraph`."""

import sys

from cvagraph.cli import main

if __name__ == "__main__":
    sys.exit(main())
