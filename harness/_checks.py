"""Checks on the numbers that users pass in."""

from numbers import Integral, Real

from harness._errors import InputError, shown
from harness._keys import Key


def probability(name: str, value: object) -> float:
    """`value` as a float strictly between 0 and 1."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else float("nan")
    if not 0 < number < 1:
        name = _spelt(name)
        key = "" if " " in name else f"{name}="
        hint = f" For {number:g}%, write {key}{number / 100:g}." if 1 < number < 100 else ""
        raise InputError(
            f"{name} must be a number between 0 and 1, both excluded; got {shown(value)}.{hint}",
            kind="not_a_probability",
        )
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    """`value` as an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"{_spelt(name)} must be a whole number, {least} or more; got {shown(value)}.",
            kind="not_a_whole_number",
        )
    return int(value)


def _spelt(name: str) -> str:
    """A key such as `task.repeats` as the interface in use calls it. Any other name stays."""
    return str(Key(name)) if name.startswith(("task.", "domain.")) else name
