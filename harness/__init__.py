"""Certify selective prediction: prove that what a gate serves is right at least tau of the time.

The names here, in `harness.plugin` and in `harness.testing` are public. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from harness._allocator import spare_address_space as _spare_address_space
from harness._errors import HarnessWarning, InputError
from harness._version import __version__

_spare_address_space()

# Each name is imported on first use, so that the command line can answer before pandas has loaded.
# A new one goes in all three lists: for programs, for type checkers, and in __all__.
_HOMES = {
    "cascades._cascade": ["Cascade", "Step"],
    "cascades._make": ["cascade"],
    "certifying._certify": ["certify"],
    "verifying._verification": ["Verification", "verify"],
    "certificate._certificate": ["Certificate", "Unit"],
    "design._frontier": ["Frontier", "frontier"],
    "design._sizing": ["Sizing", "size"],
    "gate._gate": ["Gate"],
    "gate._rule": ["Decision"],
    "label._campaign": ["Campaign"],
    "monitor._monitor": ["Monitor"],
    "monitor._replay": ["Replay", "replay"],
    "monitor._state": ["Alarm"],
    "plan._spec": ["Planner"],
    "shift._shift_study": ["ShiftStudy", "shift_study"],
    "stats._support": ["availability", "required_support"],
    "tables._sources": ["read_trace"],
    "trace._trace": ["Trace", "load_trace"],
}

if TYPE_CHECKING:
    from harness.cascades._cascade import Cascade, Step
    from harness.cascades._make import cascade
    from harness.certificate._certificate import Certificate, Unit
    from harness.certifying._certify import certify
    from harness.design._frontier import Frontier, frontier
    from harness.design._sizing import Sizing, size
    from harness.gate._gate import Gate
    from harness.gate._rule import Decision
    from harness.label._campaign import Campaign
    from harness.monitor._monitor import Monitor
    from harness.monitor._replay import Replay, replay
    from harness.monitor._state import Alarm
    from harness.plan._spec import Planner
    from harness.shift._shift_study import ShiftStudy, shift_study
    from harness.stats._support import availability, required_support
    from harness.tables._sources import read_trace
    from harness.trace._trace import Trace, load_trace
    from harness.verifying._verification import Verification, verify
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"harness.{home}"), name))
        raise AttributeError(f"module 'harness' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


__all__ = [
    "Alarm",
    "Campaign",
    "Cascade",
    "Certificate",
    "Decision",
    "Frontier",
    "Gate",
    "HarnessWarning",
    "InputError",
    "Monitor",
    "Planner",
    "Replay",
    "ShiftStudy",
    "Sizing",
    "Step",
    "Trace",
    "Unit",
    "Verification",
    "__version__",
    "availability",
    "cascade",
    "certify",
    "frontier",
    "load_trace",
    "read_trace",
    "replay",
    "required_support",
    "shift_study",
    "size",
    "verify",
]
