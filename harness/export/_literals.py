"""Users' names and our numbers as source code. Whatever a name holds, it stays text."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Literal

Language = Literal["python", "javascript", "sql"]
_WIDTH = 110


def literal(value: Any, language: Language) -> str:
    """Plain data in Python or JavaScript, in ASCII and on one line. A dict is a Map in JavaScript."""
    python = language == "python"
    if isinstance(value, str):
        # Python would read JSON's pair of surrogates as two characters, and an HTML parser would see </script>.
        return (
            '"' + "".join(map(_python_letter, value)) + '"'
            if python
            else json.dumps(value).replace("<", "\\u003c")
        )
    if isinstance(value, Mapping):
        pairs = ", ".join(_pairs(value, language))
        return f"{{{pairs}}}" if python else f"new Map([{pairs}])"
    if isinstance(value, list | tuple):
        items = ", ".join(literal(item, language) for item in value)
        return f"({items}{',' * (len(value) == 1)})" if python and isinstance(value, tuple) else f"[{items}]"
    if isinstance(value, float):
        if not math.isfinite(value):
            return f'float("{value}")' if python else json.dumps(value)
        return repr(float(value))
    return repr(value) if python else json.dumps(value)


def table(value: Mapping[str, Any] | list[Any], language: Language) -> str:
    """`literal`, over several lines if it is long: a line for each item that is not a single name or number."""
    if len(short := literal(value, language)) <= 60:
        return short
    indent, (opening, closing) = "    " if language == "python" else "  ", "[]"
    if isinstance(value, Mapping):
        items, inner = _pairs(value, language), list(value.values())
        opening, closing = ("{", "}") if language == "python" else ("new Map([", "])")
    else:
        items, inner = [literal(item, language) for item in value], value
    packed = not any(isinstance(item, list | tuple | Mapping) for item in inner)
    lines: list[str] = []
    for item in items:
        if packed and lines and len(lines[-1]) + len(item) + 2 <= _WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"{indent}{item},")
    return "\n".join([opening, *lines, closing])


def comment(paragraphs: Iterable[str], language: Language) -> str:
    """Lines of comment. Nothing in the text can end one, or end a script that holds it."""
    mark = {"python": "#", "javascript": "//", "sql": "--"}[language]
    lines = []
    for paragraph in paragraphs:
        safe = "".join(x if x.isprintable() else x.encode("unicode_escape").decode() for x in paragraph)
        safe = safe.replace("<", "\\x3c") if language == "javascript" else safe
        lines += textwrap.wrap(safe, _WIDTH - 3, break_long_words=False, break_on_hyphens=False) or [""]
    return "".join(f"{mark} {line}".rstrip() + "\n" for line in lines)


def _pairs(value: Mapping[str, Any], language: Language) -> list[str]:
    form = "{}: {}" if language == "python" else "[{}, {}]"
    return [form.format(literal(key, language), literal(item, language)) for key, item in value.items()]


def _python_letter(letter: str) -> str:
    return '\\"' if letter == '"' else letter.encode("unicode_escape").decode()
