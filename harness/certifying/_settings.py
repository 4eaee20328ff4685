"""The settings of a certificate, and the rows that they make into evidence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from harness._checks import whole
from harness.certifying._mix import reweight, stored_mix
from harness.certifying._pipeline import Origin
from harness.certifying._ratios import EstimatedRatios
from harness.gate._fit import model_name
from harness.plan._spec import Planner, Target
from harness.trace._rows import Labelled
from harness.trace._trace import Trace
from harness.trace._validate import validate


@dataclass(frozen=True)
class Settings:
    """All that decides a certificate besides the trace."""

    target: Target
    planner: Planner
    seed: int = 0
    missing_outcome: str = "refuse"
    missing_signal: str = "refuse"
    mix: Mapping[str, Any] | EstimatedRatios | None = None
    sampled: str = "clusters"
    model: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole("seed", self.seed))
        object.__setattr__(self, "model", model_name(self.model))


def evidence(trace: Trace, settings: Settings, format_1: bool = False) -> tuple[Labelled, Origin]:
    """The rows that are split into roles, and the traffic that they stand for. A recount starts here too."""
    data = validate(trace, settings.missing_outcome, settings.missing_signal, settings.sampled, format_1)
    if settings.mix is None:
        return data, Origin()
    return reweight(trace, data, settings.mix, settings.seed)


def stored_settings(source: Mapping[str, Any]) -> Settings:
    """Those settings of a certificate that `evidence` reads."""
    config = source["config"]
    outcome, signal = (config.get(key, "refuse") for key in ("missing_outcome", "missing_signal"))
    mix = stored_mix(config.get("mix"), config.get("signals", []))
    return Settings(
        Target(), Planner(), source["seed"], outcome, signal, mix, config.get("sampled", "clusters")
    )
