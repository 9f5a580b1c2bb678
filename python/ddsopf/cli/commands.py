"""What each command does. It checks its output paths, calls the library and returns what to print."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ddsopf.cli import grid_options, inputs, security_options, uncertainty_inputs, values
from ddsopf.cli.outputs import check_outputs, check_room_for_result, write_or_rescue
from ddsopf.errors import InputError
from ddsopf.results import summary
from ddsopf.results.files import as_path


@dataclass(frozen=True)
class Outcome:
    text: str = ""
    content: dict[str, Any] = field(default_factory=dict)  # for --json
    notes: Sequence[str] = ()
    failure: str | None = None  # why the exit status is 1
    unsaved: InputError | None = None  # raised once the answer is printed, so that the work is not lost


def solve(options: Namespace) -> Outcome:
    check_outputs(options, ".h5")
    from ddsopf.study.study import DDSOPF

    network, arguments = grid_options.network(options), inputs.study(options)
    check_room_for_result(options.out, network)
    with inputs.executor(options) as executor:
        study = DDSOPF(network, executor=executor, **arguments)
        if options.resume and options.checkpoint and not as_path(options.checkpoint).exists():
            print(f"note: There is no {options.checkpoint} yet, so the run starts afresh.", file=sys.stderr)
        result = study.run(progress=not options.quiet, resume=options.resume)
        unsaved = write_or_rescue(options.out, result.save)
    return Outcome(
        summary.summary(result._run, notes=False),
        result.to_dict() if options.json else {},
        result.notes,
        None if result.status == "certified" else f"{result.status}. {result.message}",
        unsaved,
    )


def opf(options: Namespace) -> Outcome:
    check_outputs(options, ".m")
    from ddsopf.cli import optimum as telling
    from ddsopf.results.export import write_case
    from ddsopf.study.optimum import solve_opf

    security = security_options.keywords(options) | {"progress": not options.quiet}
    optimum = solve_opf(grid_options.network(options), engine=inputs.engine(options), **security)
    network, dispatch, content = optimum.network, optimum.dispatch, telling.to_dict(optimum)
    notes, unsaved = content["notes"], None
    if dispatch is not None:
        heading = telling.verdict(optimum)
        unsaved = write_or_rescue(options.out, lambda path: write_case(path, network, dispatch, heading))
    elif options.out:
        notes = [*notes, f"There is no dispatch, so {options.out} was not written."]
    failure = None if optimum.status == "optimal" else f"{optimum.status}. {content['message']}"
    return Outcome(telling.summary(optimum), content, notes, failure, unsaved)


def evaluate(options: Namespace) -> Outcome:
    from ddsopf.study import evaluation

    source = grid_options.result_or_network(options)
    uncertainty, engine = uncertainty_inputs.uncertainty(options), inputs.engine(options)
    chosen = values.given(options, "count", "confidence", "measure", "seed", "threads")
    chosen |= security_options.keywords(options) | {"progress": not options.quiet}
    with inputs.executor(options) as executor:
        found = evaluation.evaluate(source, uncertainty, engine=engine, executor=executor, **chosen)
    return Outcome(found.summary(notes=False), found.to_dict(), found.notes)


def frontier(options: Namespace) -> Outcome:
    check_outputs(options, ".csv")
    from ddsopf.results.export import write_csv
    from ddsopf.study.tradeoff import frontier as trace

    network, arguments = grid_options.network(options), inputs.study(options)
    with inputs.executor(options) as executor:
        curve = trace(network, progress=not options.quiet, executor=executor, **arguments)
    missed = [f"{it.settings['risk']:g} ({it.status})" for it in curve.results if it.status != "certified"]
    return Outcome(
        curve.summary(),
        curve.to_dict(),
        list(dict.fromkeys(note for result in curve.results for note in result.notes)),
        f"no whole certificate for a target of {', '.join(missed)}" if missed else None,
        write_or_rescue(
            options.out, lambda path: write_csv(path, {k: v.to_numpy() for k, v in curve.table.items()})
        ),
    )


def errors(options: Namespace) -> Outcome:
    check_outputs(options, ".csv")
    from ddsopf.cli import errors_table

    return Outcome(*errors_table.write(options))


def export(options: Namespace) -> Outcome:
    check_outputs(options, ".m", ".csv")
    from ddsopf.results.storage import load

    result = load(options.result)
    result.export(options.out, options.table)
    caution = f"This result is {result.status}. {result.message}"
    if result.fallback:
        caution += " The dispatch in its exports is the fallback, which is not certified."
    return Outcome(notes=[] if result.status == "certified" else [caution])


def report(options: Namespace) -> Outcome:
    check_outputs(options, ".html", ".htm")
    from ddsopf.results.storage import load

    load(options.result).report(options.out)
    return Outcome()


def julia(options: Namespace) -> Outcome:
    from ddsopf.engines.julia import setup, status

    found = setup() if options.action == "setup" else status()
    facts = found["versions"] | {name: found[name] for name in ("executable", "project", "source")}
    lines = [f"  {name}: {value}" for name, value in facts.items() if value]
    return Outcome("\n".join([found["message"], *lines]), found)


COMMANDS: dict[str, Callable[[Namespace], Outcome]] = {
    command.__name__: command for command in (solve, opf, evaluate, frontier, errors, export, report, julia)
}
