"""The promise, in words."""

from harness._errors import first_few, shown
from harness._notes import Severity, worst
from harness.certificate._record import Record

_MOST_NAMES = 6


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def guarantee(record: Record) -> str:
    if not record.guaranteed:
        return "This result carries no guarantee: its rows were reweighted by estimated ratios."
    if not (record.ends >= 0).any():
        return f"No unit is certified at {percent(record.tau)}{_targets(record)}, so the gate abstains on everything."
    labellers = record.source.get("labellers")
    judged = (
        f", as judged by {' and '.join(map(shown, labellers))}"
        if isinstance(labellers, list) and labellers
        else ""
    )
    floor = record.plan.recall
    recall = f", and the gate serves at least {percent(floor)} of the right outputs" if floor else ""
    each = " (per cluster: a random row of a random cluster, provided that whole clusters were sampled)"
    # Gates and exported files keep this sentence and none of the notes.
    void = worst(record.notes) == Severity.VOID
    opening = (
        "This certificate is void unless you can rule out its warning. If you can, then with"
        if void
        else "With"
    )
    return (
        f"{opening} {percent(1 - record.delta)} confidence, in every certified unit at once, at least "
        f"{percent(record.tau)}{_targets(record)} of what the gate serves is right{judged}{recall}"
        f"{each * (record.per == 'cluster')}, on {record.population}."
    )


def _targets(record: Record) -> str:
    """The other targets, each with the groups or parents that it was asked for."""
    asked = record.source["config"].get("targets") if "config" in record.source else None
    parts = []
    for tau in sorted({unit.tau for unit in record.plan.units if unit.tau}, reverse=True):
        names = [name for name, target in asked.items() if target == tau] if isinstance(asked, dict) else []
        names = names or [group for unit in record.plan.units if unit.tau == tau for group in unit.groups]
        parts.append(f"{percent(tau)} for {first_few([*map(shown, names)], _MOST_NAMES)}")
    return f" ({'; '.join(parts)})" if parts else ""
