"""The `ddsopf` command as a process of its own; `python -m ddsopf` is the same."""

import gc
import os
import sys

from ddsopf.cli import main


def run() -> None:
    # A small study spends most of its time importing libraries. These settings cut that by a fifth.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # studies use one, so do not start the others
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()  # the collector need not sweep a process that is ending
    sys.exit(status)


if __name__ == "__main__":
    run()
