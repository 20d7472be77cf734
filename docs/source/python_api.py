"""The page of public Python names, from their signatures and docstrings."""

import ast
import importlib
import inspect
import subprocess
import sys
import textwrap
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

from .markdown import GENERATED

PACKAGES = (
    "spcmon",
    "spcmon.thresholds",
    "spcmon.estimators.lifetime",
    "spcmon.estimators.pca",
    "spcmon.estimators.detrenders",
)
MEMBERS = {
    "Alarm": "raised cleared observations escalations escalation_count to_dict",
    "Batch": "keys stream row time values columns of",
    "Censoring": "max_failures max_time removals inspections apply",
    "Chart": "limits",
    "Distribution": "family of parameters quantile cdf log_survival log_density sample",
    "Engine": "__init__ process",
    "Family": "name title parameter_names",
    "Findings": "verdict notes promises warnings facts",
    "FitOptions": "inputs",
    "Inputs": "sensors lifetimes",
    "Inspections": "step rounded times",
    "Labels": "periods by",
    "Lifetimes": "values censored last_ok entry of",
    "Log": "read batches remembered describe warnings",
    "Model": "kind chart options observations warnings inputs save load",
    "Models": "default by_stream",
    "Pca": "mean scale eigenvalues loadings components explained statistics",
    "ReadOptions": "",
    "Result": "outcomes observations events notices",
    "SelfStart": "kind options observations columns",
    "Summary": "log rows observations signals alarm_count alarms sensor_faults labels results "
    "warnings to_dict",
}
"""The public members of each class that also has members for spcmon's own use."""
INTRODUCTION = """\
These are the public names and members, with their signatures and docstrings. What is not listed may change.
The fields of `FitOptions` and `ReadOptions` are the [flags of `spcmon fit`](commands.md), with underscores.
[Using spcmon from Python](../python.md) has examples to start from."""


def _docstring(text: str | None) -> list[str]:
    return f'"""{inspect.cleandoc(text)}"""'.splitlines() if text else []


def _indented(lines: list[str]) -> list[str]:
    return textwrap.indent("\n".join(lines), "    ").splitlines()


def _function(node: ast.FunctionDef) -> list[str]:
    returns = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    head = f"def {node.name}({ast.unparse(node.args)}){returns}:"
    decorators = [f"@{ast.unparse(decorator)}" for decorator in node.decorator_list]
    return [*decorators, head, *_indented(_docstring(ast.get_docstring(node)) or ["..."])]


def _members(node: ast.ClassDef) -> dict[str, list[str]]:
    """The lines of each attribute and method. A string after an attribute is that attribute's docstring."""
    members = {}
    for member, following in pairwise([*node.body, None]):
        if isinstance(member, ast.FunctionDef):
            members[member.name] = ["", *_function(member)]
        elif isinstance(member, ast.Assign | ast.AnnAssign):
            target = member.targets[0] if isinstance(member, ast.Assign) else member.target
            members[ast.unparse(target)] = lines = [ast.unparse(member)]
            if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
                lines += _docstring(str(following.value.value))
    return members


def _public_members(node: ast.ClassDef) -> list[str]:
    members = _members(node)
    names = [name for name in members if name == "__init__" or not name.startswith("_")]
    if node.name in MEMBERS:
        names = MEMBERS[node.name].split()
    return [line for name in names for line in members[name]]


def _entry(value: object) -> str:
    if isinstance(value, Mapping):
        return "A table with the keys " + ", ".join(f"`{key}`" for key in value) + "."
    if not (inspect.isclass(value) or inspect.isfunction(inspect.unwrap(value))):
        return f"`{value!r}`" if isinstance(value, str | int | float | tuple) else "A type alias."
    node = ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]
    if isinstance(node, ast.ClassDef):
        bases = f"({', '.join(map(ast.unparse, node.bases))})" if node.bases else ""
        body = [*_docstring(ast.get_docstring(node)), *_public_members(node)]
        lines = [f"class {node.name}{bases}:", *_indented(body or ["..."])]
    else:
        assert isinstance(node, ast.FunctionDef)
        lines = _function(node)
    return "\n".join(["```python", *lines, "```"])


def _formatted(page: str) -> str:
    """With its code blocks as `ruff format` lays them out."""
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", "page.md"]
    return subprocess.check_output(command, input=page, encoding="utf-8", cwd=Path(__file__).parents[2])


def page() -> str:
    parts = ["# Python API", GENERATED, INTRODUCTION]
    for name in PACKAGES:
        package = importlib.import_module(name)
        parts.append(f"## {name}")
        for public in sorted(package.__all__, key=lambda public: (public.lower(), public)):
            parts += [f"### `{public}`", _entry(getattr(package, public))]
    return _formatted("\n\n".join(parts) + "\n")
