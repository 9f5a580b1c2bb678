"""Imports run one way, and the package's own import starts nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import ddsopf

PACKAGE = Path(ddsopf.__file__).parent
LAYERS = [
    "errors",
    "arrays",
    "words",
    "grid",
    "formats",
    "uncertainty",
    "engines",
    "risk",
    "opf",
    "design",
    "results",
    "study",
    "cli",
    "__main__",
]


def test_each_layer_imports_only_those_below_it():
    upward = []
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = LAYERS.index(file.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
            if len(parts) > 1 and parts[0] == "ddsopf" and LAYERS.index(parts[1]) > own:
                upward.append(f"{file.name} imports {node.module}")
    assert upward == []


def test_importing_the_package_loads_no_library():
    code = "import sys, ddsopf; print(sorted({'numpy', 'numba', 'juliacall'} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
