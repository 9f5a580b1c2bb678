"""Solve every typical PGLib case at 1% spread on all loads, and print a Markdown table."""

import argparse

from ddsopf import DDSOPF, Result, Uniform
from pglib import published


def outcome(result: Result) -> str:
    if result.status == "certified":
        return f"{result.premium:.3%}"
    diagnosis = result._run.diagnosis
    assert diagnosis
    if not len(diagnosis.limit):
        return diagnosis.message
    share = "" if diagnosis.carried_share is None else f"; {diagnosis.carried_share:.0%} could be carried"
    return f"{result.unmet_limits['limit'].iloc[0]}{share}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-buses", type=int, default=3000)
    cases = [case.name for case in published(parser.parse_args().most_buses) if "__" not in case.name]
    print("| case | status | iterations | buses released | premium, or the cause |\n|---|---|--:|--:|---|")
    certified = 0
    for case in cases:
        result = DDSOPF(case, uncertainty=Uniform(0.01), engine="embedded").run()
        certified += result.status == "certified"
        row = [case, result.status, result.iterations, len(result.released_buses), outcome(result)]
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(f"\n{certified} of {len(cases)} certified")


if __name__ == "__main__":
    main()
