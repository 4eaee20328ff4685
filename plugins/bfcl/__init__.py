"""Tool calls on the Berkeley Function-Calling Leaderboard's single-turn questions."""

from harness.plugin import Domain, hookimpl
from harness_plugins.bfcl._config import BfclConfig
from harness_plugins.bfcl._domain import make_trace
from harness_plugins.bfcl._signals import call_signals

__all__ = ["call_signals"]


@hookimpl
def harness_domains() -> list[Domain]:
    return [Domain("bfcl", BfclConfig, make_trace, "Tool calls on BFCL, replayed or generated")]
