"""The commands and their options. This module imports nothing heavy, so that `--help` is instant.

Options that the user leaves out are None, and the library's own defaults and checks apply to them.
"""

from __future__ import annotations

import argparse
from argparse import ArgumentParser, Namespace
from typing import Any, NoReturn

from ddsopf.cli import grid_options, security_options, uncertainty_options, values

_EPILOG = """\
to begin:
  ddsopf solve example --out study.h5
  ddsopf report study.h5 study.html

exit status: 0 done (for solve, certified), 1 partial, uncertified or infeasible, 2 bad input
`ddsopf COMMAND --help` lists a command's options."""


class _Once(argparse.Action):
    """Stores a value, and refuses a second one."""

    def __call__(self, parser: ArgumentParser, options: Namespace, value: Any, flag: Any = None) -> None:
        if flag and getattr(options, self.dest) is not self.default:
            parser.error(f"{flag} is given twice; keep one")
        setattr(options, self.dest, value)


class _EitherWay(argparse.BooleanOptionalAction):
    def __call__(self, parser: ArgumentParser, options: Namespace, value: Any, flag: Any = None) -> None:
        before = getattr(options, self.dest)
        super().__call__(parser, options, value, flag)
        if before not in (None, getattr(options, self.dest)):
            parser.error(f"{' and '.join(self.option_strings)} contradict each other; keep one")


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.register("action", None, _Once)
        self.register("action", argparse.BooleanOptionalAction, _EitherWay)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ddsopf: error: {message}\nSee `{self.prog} --help`.\n")


def parse(arguments: list[str] | None) -> Namespace:
    parser, commands = _build()
    options, unknown = parser.parse_known_args(arguments)
    command = commands.get(options.command, parser)
    if unknown:
        from difflib import get_close_matches

        close = get_close_matches(unknown[0].partition("=")[0], command._option_string_actions, 1, 0.7)
        command.error(f"unknown argument {' '.join(unknown)}" + (f"; try {close[0]}" if close else ""))
    if options.command is None and not options.version:
        parser.exit(2, parser.format_help())
    return options


def _build() -> tuple[ArgumentParser, dict[str, _Parser]]:
    parser = _Parser(
        prog="ddsopf",
        description="The cheapest AC dispatch that keeps every limit with a stated, certified probability.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, purpose, add_options in (
        ("solve", "find and certify the cheapest dispatch that meets a risk target", _solve),
        ("opf", "solve the deterministic AC optimal power flow", _opf),
        ("evaluate", "measure the risk of a given dispatch", _evaluate),
        ("frontier", "trace cost against certified risk over several targets", _frontier),
        ("errors", "write forecast histories or sample tables as a table of errors by bus", _errors),
        ("export", "write a result as a solved MATPOWER case or a CSV table", _export),
        ("report", "write a result as one HTML page that opens offline", _report),
        ("julia", "set up the Julia engine, or show its state", _julia),
    ):
        add_options(
            commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        )
    return parser, commands.choices


def _solve(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [options]"
    grid_options.add_to(parser)
    uncertainty_options.add_to(parser)
    security_options.add_to(parser)
    _target(parser)(
        "--risk", type=values.share, metavar="P", help="the target (default 0.001; paper preset 0.01)"
    )
    _method(parser)
    _computing(parser)
    add = _output(parser)
    add("--out", metavar="FILE.h5", help="save the result, for evaluate, export and report")
    add("--checkpoint", metavar="FILE", help="save the run's state here after each iteration")
    add("--resume", action="store_true", help="go on from the checkpoint, with the same options")


def _opf(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [options]"
    grid_options.add_to(parser)
    security_options.add_to(parser, samples=False)
    _engine(parser)
    _output(parser)("--out", metavar="FILE.m", help="write the optimum as a solved MATPOWER case")


def _evaluate(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT.h5|SOLVED_CASE [options]"
    parser.add_argument(
        "source",
        metavar="RESULT.h5|SOLVED_CASE",
        help="a saved result, tested under its own uncertainty unless you give another; or a solved case",
    )
    grid_options.add_reading_to(parser)
    uncertainty_options.add_to(parser)
    security_options.add_to(parser)
    _target(parser)("--count", type=values.whole, metavar="N", help="how many samples to draw")
    _computing(parser, solves=False)
    _output(parser)


def _frontier(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [options]"
    grid_options.add_to(parser)
    uncertainty_options.add_to(parser)
    security_options.add_to(parser)
    _target(parser)(
        "--risks", type=values.shares, metavar="P,P", help="targets (default 0.1,0.01,0.001,0.0001)"
    )
    _method(parser)
    _computing(parser)
    _output(parser)("--out", metavar="FILE.csv", help="write the table of cost against risk")


def _errors(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE --history FILE | --forecast FILE --actual FILE | --samples TABLE [options]"
    grid_options.add_to(parser)
    uncertainty_options.add_tables_to(parser)
    _output(parser)("--out", metavar="FILE.csv", help="write the table: time, p:BUS, q:BUS")


def _export(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.h5", help="a result saved by `solve --out`")
    parser.add_argument("out", metavar="OUT", help="OUT.m for a solved MATPOWER case, OUT.csv for a table")
    parser.add_argument(
        "--table",
        metavar="NAME",
        help="generators, buses, branches, history, binding, unmet_limits, outages, or scenarios, which "
        "--samples reads back (default: the one that OUT.csv is named after)",
    )


def _report(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.h5", help="a result saved by `solve --out`")
    parser.add_argument("out", metavar="OUT.html", help="the page to write")


def _julia(parser: ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=("setup", "status"),
        help="setup installs Julia and its packages, then checks them; status says what is there",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def _target(parser: ArgumentParser) -> Any:
    add = parser.add_argument_group("risk").add_argument
    add("--confidence", type=values.share, metavar="P", help="of the bound on the risk (default 0.95)")
    add("--measure", metavar="NAME", help="joint (default: any limit is passed), individual or largest")
    add("--seed", type=values.whole, metavar="N", help="of the random samples (default 0)")
    return add


def _method(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reserves and voltage control").add_argument
    add("--participation", metavar="RULE|TABLE", help="optimised (default), equal, range, file or paper; "
        "or a table with the columns row and participation")  # fmt: skip
    add(
        "--participants",
        type=values.numbers,
        metavar="ROW,ROW",
        help="the generators that may balance errors",
    )
    add("--reserve-price", metavar="PRICE|TABLE", help="per MW of up plus down reserve (default 0); "
        "or a table with the columns row and reserve_price")  # fmt: skip
    add(
        "--release-voltage",
        action=argparse.BooleanOptionalAction,
        help="allow or forbid putting a bus with too little range on fixed reactive output",
    )
    add = parser.add_argument_group("method").add_argument
    add("--preset", metavar="paper", help="the published algorithm with its own settings")
    add("--ranking", metavar="NAME", help="select samples by max_violation, count, hybrid or random")
    add("--enhancement", metavar="NAME", help="push scenarios by sensitivity, lasso or none")
    add("--formulation", metavar="NAME", help="margins, or full for a network copy per scenario")
    add(
        "--samples-per-iteration",
        type=values.whole,
        metavar="N",
        help="drawn to design scenarios (the paper's S)",
    )
    add(
        "--scenarios-per-iteration",
        type=values.whole,
        metavar="N",
        help="selected by the ranking (the paper's K)",
    )
    add("--max-scenarios", type=values.whole, metavar="N", help="stop at this many, with the best dispatch")
    add(
        "--max-iterations",
        type=values.whole,
        metavar="N",
        help="stop after this many, with the best dispatch",
    )
    add(
        "--time-limit",
        type=values.number,
        metavar="SECONDS",
        help="stop after this long, with the best dispatch",
    )


def _engine(parser: ArgumentParser, *, solves: bool = True) -> Any:
    add = parser.add_argument_group("computing").add_argument
    add("--engine", metavar="auto|embedded|julia", help="auto (default) is julia once that is set up")
    add("--julia-source", metavar="FOLDER", help="run an edited copy of the Julia package")
    if solves:
        add("--julia-customise", metavar="FILE.jl", help="run its customise!(pm) on each Julia model")
    return add


def _computing(parser: ArgumentParser, *, solves: bool = True) -> None:
    add = _engine(parser, solves=solves)
    add("--threads", type=values.whole, metavar="N", help="for the power flows (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run the samples on this Dask cluster")


def _output(parser: ArgumentParser) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object and nothing else on standard output")
    add("--quiet", action="store_true", help="print no progress; notes and errors still appear")
    return add
