"""The formulation and the solver that a JuliaEngine asks for. Julia checks that they exist and fit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ddsopf.engines.julia import requests
from ddsopf.errors import InputError

Option = str | bool | int | float


@dataclass(frozen=True)
class Solver:
    model_type: str = "ACPPowerModel"
    optimizer: str = "Ipopt.Optimizer"
    options: Mapping[str, Option] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not _matches(r"\w+", self.model_type):
            raise InputError(f"model_type must be a name such as 'ACRPowerModel', not {self.model_type!r}.")
        if not _matches(r"\w+(\.\w+)+(\(.*\))?", self.optimizer):
            raise InputError(
                "optimizer must be a Julia package and its optimizer, such as 'MadNLP.Optimizer', "
                f"not {self.optimizer!r}."
            )
        if not isinstance(self.options, Mapping):
            raise InputError(f"optimizer_options must be a dict of names and values, not {self.options!r}.")
        options = {name: v.item() if isinstance(v, np.generic) else v for name, v in self.options.items()}
        for name, value in options.items():
            if not (_matches(r"\S+", name) and isinstance(value, Option) and np.array(value).dtype != object):
                raise InputError(
                    f"optimizer_options must give text, numbers or booleans by name, not {name!r}: {value!r}."
                )
        object.__setattr__(self, "options", options)

    def request(self) -> requests.Request:
        fields = {"model_type": self.model_type, "optimizer": self.optimizer} | {
            f"option.{name}": value for name, value in self.options.items()
        }
        return {name: requests.text(v) if isinstance(v, str) else np.array(v) for name, v in fields.items()}

    def choices(self) -> dict[str, str]:
        """What differs from the defaults, for a result to record."""
        chosen = {name: getattr(self, name) for name in ("model_type", "optimizer")}
        chosen = {name: value for name, value in chosen.items() if value != getattr(Solver, name)}
        return chosen | ({"optimizer_options": str(self.options)} if self.options else {})


def _matches(pattern: str, value: object) -> bool:
    return isinstance(value, str) and re.fullmatch(pattern, value, re.DOTALL) is not None
