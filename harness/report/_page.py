"""HTML pages: one file each, with nothing to fetch. The one script that may run sorts and filters tables."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from harness._version import __version__
from harness.report._commands import Instruction
from harness.report._plots import Picture
from harness.report._text import Link, Table, visible


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and pictures."""

    title: str
    blocks: Sequence[str | Table | Picture]


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("harness.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: (
            visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value
        ),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = (resources.files("harness.report") / "tables.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals |= {"script": Markup(script), "script_hash": digest}
    environment.tests |= {
        "instruction": lambda x: isinstance(x, Instruction),
        "link": lambda x: isinstance(x, Link),
        "table": lambda x: isinstance(x, Table),
        "picture": lambda x: isinstance(x, Picture),
    }
    return environment
