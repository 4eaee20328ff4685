"""Skin lesion classification on DermaMNIST."""

from harness.plugin import Domain, hookimpl
from harness_plugins.dermamnist._config import DermaConfig
from harness_plugins.dermamnist._trace import make_trace


@hookimpl
def harness_domains() -> list[Domain]:
    summary = "Skin lesion images put in 7 classes by a ResNet-18 (non-commercial data)"
    return [Domain("dermamnist", DermaConfig, make_trace, summary)]
