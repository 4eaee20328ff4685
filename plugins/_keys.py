"""How a domain names its keys. Only the command line runs a domain, so most have no spelling in Python."""

from dataclasses import replace
from typing import Any

from harness.plugin import Key


def domain_key(name: str, value: Any = ...) -> Key:
    """`domain.<name>` for a note, spelt the same when Python shows it."""
    key = Key(f"domain.{name}", value)
    return replace(key, python=key.typed)


def spelt(name: str, value: Any = ...) -> str:
    """`domain.<name>` for a refusal: an argument inside a `@public` function that takes it, else the key."""
    key, inside_a_function = Key(f"domain.{name}", value), not Key("domain.(none)").available
    return str(key) if inside_a_function and key.available else key.typed
