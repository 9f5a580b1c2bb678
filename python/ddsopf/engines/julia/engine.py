"""The Engine protocol on the Julia package."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

from ddsopf.engines.julia import bridge, deputy, requests
from ddsopf.engines.julia.flows import AffineFlow, SaturatingFlow
from ddsopf.engines.julia.record import is_set_up
from ddsopf.engines.julia.solver import Option, Solver
from ddsopf.engines.protocol import PowerFlow, Prices, Problem, Solution
from ddsopf.errors import EngineError, InputError
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules

NOT_SET_UP = (
    "The Julia engine is not set up in this Python environment. Run `ddsopf julia setup` once, "
    "or use the embedded engine."
)


class JuliaEngine:
    """PowerModels, JuMP and Ipopt.jl, to pass as `engine=`.

    `source` is an edited copy of the `julia/` folder. `customise` is a Julia file that defines
    `customise!(pm)`, which may add constraints to each finished model or change its objective.
    `model_type` is "ACPPowerModel" (polar) or "ACRPowerModel" (rectangular). `optimizer` is any JuMP
    solver of nonlinear programs in Julia's project, as "Package.Optimizer" or a call of it, and
    `optimizer_options` are its attributes. The files and the optimizer are code, and run with your rights.
    """

    name = "julia"

    def __init__(
        self,
        source: str | os.PathLike[str] | None = None,
        customise: str | os.PathLike[str] | None = None,
        *,
        model_type: str = Solver.model_type,
        optimizer: str = Solver.optimizer,
        optimizer_options: Mapping[str, Option] | None = None,
    ) -> None:
        self._source = bridge.Source() if source is None else _edited_source(source)
        self._customise = None if customise is None else _customisation(customise)
        self._solver = Solver(model_type, optimizer, {} if optimizer_options is None else optimizer_options)
        if self._solver != Solver():
            _require_current(self._source, "a choice of model type or optimizer")
        _require_setup()

    def versions(self) -> dict[str, str]:
        """The stack's versions, and a digest of any code of the user's that shaped the results."""
        found = package_versions(self._source, self._solver) | self._solver.choices()
        if self._source.folder:
            found["source"] = f"{self._source.folder.name} {self._source.revision}"
        if self._customise:
            found["customise"] = f"{self._customise.name} {_digest([self._customise])}"
        return found

    def solve(self, problem: Problem) -> Solution:
        self._require_islands(problem.network)
        return solve(problem, self._source, self._customise, self._solver)

    def power_flow(
        self, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules = AFFINE
    ) -> PowerFlow:
        _require_setup()  # on a worker, where starting Julia would otherwise download it
        call = partial(_call, self._source)
        if rules.saturating:
            _require_current(self._source, "the saturating response")
            return SaturatingFlow(call, network, dispatch, entries, rules)
        self._require_islands(network)
        return AffineFlow(call, network, dispatch, entries)

    def _require_islands(self, network: Network) -> None:
        if len(network.references) > 1:
            _require_current(self._source, "support for several islands")


def package_versions(source: bridge.Source, solver: Solver) -> dict[str, str]:
    return dict(line.split() for line in _call(source, "versions", solver.request()).splitlines())


def solve(problem: Problem, source: bridge.Source, customise: Path | None, solver: Solver) -> Solution:
    request, buffers = (
        requests.problem_request(problem) | solver.request(),
        requests.solution_buffers(problem),
    )
    if customise:
        request["customise"] = requests.text(str(customise))
    status, _, message = _call(source, "solve", request | buffers).partition(" ")
    out = {name.removeprefix("out."): array for name, array in buffers.items()}
    return Solution(
        status=cast(Any, status),
        message=message,
        dispatch=Dispatch(
            out["pg"], out["qg"], out["participation"], out["vm"][0], out["va"][0], problem.holds_voltage
        ),
        objective=float(out["objective"][0]),
        prices=Prices(*(out[f"{name}_price"] for name in ("demand", "pg", "qg", "vm", "flow", "angle"))),
        extra=out["extra"],
        row_price=out["row_price"],
        iterations=int(out["iterations"][0]),
        warm={name: out[name] for name in ("vm", "va", "multipliers")},
    )


def _require_setup() -> None:
    if not is_set_up():
        raise EngineError(NOT_SET_UP)


def _require_current(source: bridge.Source, feature: str) -> None:
    """A copy of the first release's package still runs, but would ignore what it does not know."""
    if not source.main_file.with_name("CaseData.jl").exists():
        raise InputError(
            f"{source.folder} is a copy of an earlier Julia package, which lacks {feature}. "
            f"Carry your edits over to a copy of {bridge.bundled_folder()}."
        )


def _call(source: bridge.Source, task: str, arrays: bridge.Arrays) -> str:
    return (bridge.call if bridge.can_host() else deputy.call)(source, task, arrays)


def _edited_source(source: object) -> bridge.Source:
    folder = _path(source, "source")
    if not os.path.isfile(bridge.Source(folder).main_file):  # noqa: PTH113 (never raises)
        raise InputError(
            f"source must be a copy of the Julia package, but {folder} has no src/DDSOPF.jl. "
            f"Copy {bridge.bundled_folder()} and pass the copy's folder."
        )
    return bridge.Source(folder, _digest(sorted(folder.glob("src/**/*.jl"))))


def _customisation(customise: object) -> Path:
    file = _path(customise, "customise")
    if not os.path.isfile(file):  # noqa: PTH113 (never raises)
        raise InputError(
            f"customise must be a Julia file that defines customise!(pm), but {file} is no file."
        )
    _digest([file])
    return file


def _path(value: object, option: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{option} must be a path, not {value!r}.")
    return Path(value).expanduser().absolute()


def _digest(files: Iterable[Path]) -> str:
    try:
        return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()[:12]
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
