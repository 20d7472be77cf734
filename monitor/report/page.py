"""Templates and assets into a page."""

import json
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spcmon._version import __version__

from ..core.files import atomic_write
from ..core.text import code_spans, digits_apart
from . import formatting

if TYPE_CHECKING:
    import jinja2

PLOTLY = "plotly.min.js"


def asset(name: str) -> bytes:
    if name != PLOTLY:
        return (files(__package__) / "assets" / name).read_bytes()
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise FileNotFoundError("the plotly package, which draws the charts, is not installed")
    return (Path(spec.origin).parent / "package_data" / PLOTLY).read_bytes()


def to_json(data: Any) -> str:
    """JSON that is also safe inside a script element."""
    return json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def _with_code(text: str) -> str:
    """Escaped text, with its commands and flags set as code."""
    from markupsafe import Markup

    code = Markup("<code>{}</code>")
    return Markup().join(code.format(part) if is_code else part for part, is_code in code_spans(text))


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"version": __version__, "asset": lambda name: asset(name).decode()}
    environment.filters |= {
        "cell": formatting.cell,
        "digits_apart": digits_apart,
        "statistic": formatting.statistic,
        "with_code": _with_code,
    }
    return environment


def render(template: str, **context: Any) -> bytes:
    return _environment().get_template(template).render(context).encode(errors="replace")


def write_page(path: str | PathLike[str], template: str, **context: Any) -> None:
    page = render(template, **context)
    with atomic_write(Path(path)) as file:
        file.write(page)
