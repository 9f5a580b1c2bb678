"""Reads what the authors' code prints: the logs in their `test_results/`, and those of our driver.

Ipopt and Julia buffer their output apart, so in their logs all of Ipopt's reports come first. The n-th
report still belongs to the n-th solve that Julia announces.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

_REPORT = re.compile(
    r"^Objective\.+: +\S+ +(?P<objective>\S+)$(?P<body>.*?)^EXIT: (?P<exit>[^\n]*)", re.MULTILINE | re.DOTALL
)
_SOLVER_SECONDS = re.compile(r"^Total (?:CPU secs|seconds) in .*= *(\S+)$", re.MULTILINE)
_SCENARIOS = re.compile(r"(\d+) scenarios in scenario set")
_VIOLATING = re.compile(r"There are (\d+) infeasible PF solutions .* out of (\d+)")
_CLOCK = re.compile(r"^@clock (\S+) (\S+)\n>+ (\w+)", re.MULTILINE)
_STAGES = {"COMPUTE": "solving", "SAMPLING": "flows", "SCENARIO": "design"}


class LogError(ValueError):
    """The text is not a whole log of their code."""


@dataclass
class Solve:
    objective: float
    seconds: float  # Ipopt's own figure, without building the model
    exit: str
    scenarios: int | None = None
    violating: float | None = None  # the share of the batch drawn after it

    @property
    def solved(self) -> bool:
        return self.exit.startswith(("Optimal", "Solved To Acceptable"))


@dataclass
class Loop:
    """One run of their iteration."""

    solves: list[Solve] = field(default_factory=list)
    cost: float | None = None  # of the nominal power flow under the last dispatch
    violating: float | None = None  # the share of a further batch, where the log has one

    @property
    def last_solved(self) -> Solve | None:
        return next((solve for solve in reversed(self.solves) if solve.solved), None)


def read_loops(text: str) -> list[Loop]:
    reports = (
        Solve(
            float(report["objective"]),
            sum(map(float, _SOLVER_SECONDS.findall(report["body"]))),
            report["exit"].strip(),
        )
        for report in _REPORT.finditer(text)
    )
    loops: list[Loop] = []
    solve, selecting, capped = None, False, 0
    for number, line in enumerate(text.splitlines(), 1):
        if line.startswith("> COMPUTE ROBUST SOLUTION"):
            if (solve := next(reports, None)) is None:
                raise LogError(f"the solve on line {number} has no report from Ipopt: the log is cut short")
            if capped:
                solve.scenarios = capped
                loops[-1].solves.append(solve)
            selecting, capped = False, 0
        elif loops and line.startswith("> SCENARIO SELECTION"):
            selecting = True
        elif selecting and "(=Max!)" in line:
            capped = int(line.split()[0])  # the cap was met within a batch, and one last solve follows
        elif solve and (found := _SCENARIOS.match(line)):
            solve.scenarios = int(found[1])
            if solve.scenarios == 1 or not loops:
                loops.append(Loop())
            loops[-1].solves.append(solve)
        elif loops and (found := _VIOLATING.match(line)):
            share, last = int(found[1]) / int(found[2]), loops[-1].solves[-1]
            if last.violating is None:
                last.violating = share
            else:
                loops[-1].violating = share
        elif loops and line.startswith("Cost of Sample:"):
            loops[-1].cost = float(line.split()[-1])
    if not loops:
        raise LogError("it holds no run of the authors' loop")
    return loops


def timed_part(text: str) -> str:
    """What our driver printed after its warm-up."""
    found = re.search(r"^@begin$(.*)^@end$", text, re.MULTILINE | re.DOTALL)
    if not found:
        raise LogError("the run did not finish")
    return found[1]


def stage_seconds(text: str) -> dict[str, float]:
    """CPU seconds by stage from our driver's clock lines, with the totals as "cpu" and "wall"."""
    seconds = dict.fromkeys(["cpu", "wall", *_STAGES.values()], 0.0)
    for (cpu, wall, word), (next_cpu, next_wall, _) in pairwise(_CLOCK.findall(text)):
        seconds["wall"] += float(next_wall) - float(wall)
        seconds["cpu"] += float(next_cpu) - float(cpu)
        if word in _STAGES:
            seconds[_STAGES[word]] += float(next_cpu) - float(cpu)
    return seconds


def set_points(text: str) -> dict[str, dict[int, float]]:
    """The driver's "output" and "share" by generator row from 1, and "voltage" by bus number."""
    tables: dict[str, dict[int, float]] = defaultdict(dict)
    for name, key, value in re.findall(r"^@(output|share|voltage) (\d+) (\S+)$", text, re.MULTILINE):
        tables[name][int(key)] = float(value)
    return tables
