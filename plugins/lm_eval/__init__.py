"""The per-sample logs of EleutherAI's lm-evaluation-harness."""

from harness.plugin import Domain, hookimpl
from harness_plugins.lm_eval._samples import LmEvalConfig, make_trace


@hookimpl
def harness_domains() -> list[Domain]:
    return [Domain("lm_eval", LmEvalConfig, make_trace, "Logs that lm-eval wrote with --log_samples")]
