"""`python -m ddsopf` is the `ddsopf` command."""

import sys

from ddsopf.cli import main

if __name__ == "__main__":
    sys.exit(main())
