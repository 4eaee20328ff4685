"""The settings of a certificate, and the rows that they make into evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from harness._checks import whole
from harness._errors import InputError
from harness._keys import Key
from harness.certifying._mix import reweight, stored_mix
from harness.certifying._pipeline import Origin
from harness.certifying._ratios import EstimatedRatios
from harness.gate._fit import model_name
from harness.plan._spec import Planner, Target
from harness.trace._items import MULTI_LABEL
from harness.trace._rows import Labelled
from harness.trace._trace import Trace
from harness.trace._validate import validate, validate_items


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
    # None only in a certificate from before this could be said.
    picked: str | None = "unknown"
    model: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole("seed", self.seed))
        object.__setattr__(self, "model", model_name(self.model))


def item_evidence(trace: Trace, settings: Settings) -> tuple[Labelled, Origin]:
    """`evidence`, for items with several outputs."""
    for key, given in (
        (Key("mix"), settings.mix is not None),
        (Key("sampled", "rows"), settings.sampled != "clusters"),
        (Key("picked", "by_cluster"), settings.picked == "by_cluster"),
        (Key("unlisted", "serve"), settings.target.unlisted == "serve"),
    ):
        if given:
            raise InputError(
                f"{key} does not work with multi-label items. Leave it out.", kind="not_multi_label"
            )
    return validate_items(trace, settings.missing_outcome, settings.missing_signal), Origin()


def evidence(trace: Trace, settings: Settings, format_1: bool = False) -> tuple[Labelled, Origin]:
    """The rows that are split into roles, and the traffic that they stand for. A recount starts here too."""
    if MULTI_LABEL in trace.provenance:
        raise InputError(
            "Forecasts and studies take rows that are independent, and the outputs of a multi-label item are not. "
            "Give them one label's rows, as a plain table with its group, success and confidence.",
            kind="not_multi_label",
        )
    data = validate(
        trace, settings.missing_outcome, settings.missing_signal, settings.sampled, settings.picked, format_1
    )
    if settings.mix is None:
        return data, Origin()
    return reweight(trace, data, settings.mix, settings.seed)


def stored_settings(source: Mapping[str, Any]) -> Settings:
    """The settings that a certificate was made with. One that its release did not have yet takes its default."""
    config = source["config"]

    def stored(kind: type, given: object) -> dict[str, Any]:
        kept = given if isinstance(given, Mapping) else {}
        return {each.name: kept[each.name] for each in fields(kind) if each.name in kept}

    read = {
        "target": Target(**stored(Target, config)),
        "planner": Planner(**stored(Planner, config.get("planner"))),
        "seed": source["seed"],
        "mix": stored_mix(config.get("mix"), config.get("signals", [])),
        "picked": config.get("picked"),
    }
    return Settings(**stored(Settings, config) | read)
