"""The evaluation logs of Inspect."""

from harness.plugin import Domain, hookimpl
from harness_plugins.inspect_logs._samples import InspectConfig, make_trace


@hookimpl
def harness_domains() -> list[Domain]:
    return [Domain("inspect", InspectConfig, make_trace, "Inspect's .eval and .json logs")]
