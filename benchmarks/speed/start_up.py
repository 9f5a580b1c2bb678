"""How long `ddsopf solve case118_ieee` takes with compiled code cached, and how much of that is start-up."""

import statistics
import subprocess
import sys
import time

from ddsopf import DDSOPF

CASE, REPEATS = "case118_ieee", 7


def command(*arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "ddsopf", *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


def study() -> float:
    started = time.perf_counter()
    DDSOPF(CASE, engine="embedded").run()
    return time.perf_counter() - started


def main() -> None:
    study()
    work = statistics.median(study() for _ in range(REPEATS))
    whole = statistics.median(command("solve", CASE, "--engine", "embedded") for _ in range(REPEATS))
    helping = statistics.median(command("--help") for _ in range(REPEATS))
    print(f"ddsopf solve {CASE}: {whole:.2f} s, of which {1 - work / whole:.0%} is start-up")
    print(f"ddsopf --help: {helping:.2f} s")


if __name__ == "__main__":
    main()
