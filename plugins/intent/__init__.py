"""Intent classification: the domains banking77, clinc150 and hwu64."""

from functools import partial

from harness.plugin import Domain, hookimpl
from harness_plugins.intent._config import IntentConfig
from harness_plugins.intent._corpora import CORPORA
from harness_plugins.intent._trace import make_trace


@hookimpl
def harness_domains() -> list[Domain]:
    return [Domain(one.name, IntentConfig, partial(make_trace, one), one.summary) for one in CORPORA]
