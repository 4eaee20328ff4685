"""`harness.certify`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from harness._errors import InputError
from harness._files import plain
from harness._keys import Key, public
from harness._notes import as_notes, warn
from harness._version import __version__
from harness.certificate._certificate import Certificate, record_of
from harness.certifying._arguments import declared, settings_of
from harness.certifying._pipeline import start_run
from harness.certifying._settings import Settings, evidence, item_evidence
from harness.gate._scale import scale_facts
from harness.plan._spec import Planner, Target
from harness.trace._items import MULTI_LABEL, by_label, field_of
from harness.trace._repeats import MOST, packed, row_marks
from harness.trace._rows import Labelled
from harness.trace._sampling import refuse_campaign_rows
from harness.trace._trace import Trace


@public
def certify(
    frame: Any,
    tau: float = 0.9,
    delta: float = 0.1,
    units: int | str = "auto",
    planner: str | Planner = "sequence",
    groups: Iterable[object] | None = None,
    seed: int = 0,
    *,
    signals: Sequence[str] | None = None,
    parents: Mapping[str, str] | None = None,
    missing_outcome: str = "refuse",
    missing_signal: str = "refuse",
    mix: Mapping[str, Any] | None = None,
    targets: Mapping[str, float] | None = None,
    recall: float | None = None,
    unlisted: str = "abstain",
    sampled: str = "clusters",
    picked: str = "unknown",
    model: str | None = None,
) -> Certificate:
    """Certify a gate: with probability 1 - delta, every certified unit serves at precision tau or more.

    Args:
        frame: Labelled outputs, drawn independently from the traffic that the gate will see: columns
            `group`, `success` and the signals; optionally `id`, `parent`, `cluster` and `role`. A Trace,
            a path, a dict of columns, or a pandas, polars, Arrow or `datasets` table.
        units: A number of units, "groups" for one a group, or "auto" for the most that are expected to keep
            nine tenths of the coverage of one.
        planner: "sequence", one of the paper's planners, or a `Planner` with parts swapped.
        groups: Every group that can occur, known apart from these rows. The gate abstains on others.
        seed: Fixes the split. Choose it before seeing results: each try spends delta again.
        signals: The signal columns; by default, those with a recognised name. With none, each group is
            certified whole or not at all.
        parents: Each group's parent; groups with different parents are never merged. An empty mapping
            ignores the trace's own parents.
        missing_outcome: "refuse", "failure", or "skip" if the labelled rows were chosen at random.
        missing_signal: "refuse", or "abstain" to never serve such rows.
        mix: The deployment mix, if it is not that of `frame`. Rows are thinned to it, exactly for
            `{"column": name, "shares": {value: share}}` and for truly known `"ratios"` in place of the
            shares. `{"traffic": unlabelled_rows}` estimates the ratios, and carries no guarantee.
        targets: Another precision than `tau` for some groups or parents, as {"refund": 0.99}.
        recall: Also promise that each certified unit serves at least this share of its right outputs.
        unlisted: "abstain" on a group that the plan does not name, or "serve" it in a unit chosen by a hash.
        sampled: With a `cluster` column, whether whole "clusters" were sampled, or "rows" one by one.
        picked: Where only some rows of a cluster have an outcome or a role, how those were picked: "by_row" if
            every row had the same chance, or "by_cluster" if every cluster had, as when one turn of each
            conversation is labelled. While it is "unknown", a threshold must hold both ways, which serves less.
        model: The name of the model that gave these outputs. Whatever takes `model` later refuses another.

    Raises:
        InputError: For bad data or arguments, with the row and the fix.

    >>> frame = pd.DataFrame({"group": "faq", "success": [1] * 98 + [0] * 2})
    >>> certify(frame, tau=0.9, signals=[]).serve(frame).all().item()
    True
    """
    arguments = {name: value for name, value in locals().items() if name not in ("frame", "planner")}
    settings = settings_of(planner, arguments)
    certificate = certify_trace(declared(frame, arguments), settings)
    warn(record_of(certificate).notes)
    return certificate


def certify_trace(trace: Trace, settings: Settings) -> Certificate:
    """`certify`, with its arguments gathered. It raises no warning: the certificate's notes say what deserves one."""
    refuse_campaign_rows(trace.frame)
    items = MULTI_LABEL in trace.provenance
    data, origin = (item_evidence if items else evidence)(trace, settings)
    if items:
        settings = replace(settings, target=_by_label(settings.target, data))
    target = settings.target.given(data.rows.signals)
    # One declared group and no signal leave nothing to plan, so no row need be set aside for it.
    lone = not data.rows.signals and len(data.groups or ()) == 1
    if lone and target.units == 1 and target.unlisted != "serve":
        target = replace(target, units="groups")
    config: dict[str, Any] = asdict(replace(settings, mix=None)) | {
        "mix": origin.source or None,
        "signals": list(data.rows.signals),
        "declared_groups": data.groups is not None,
    }
    if settings.model is None:
        del config["model"]
    if items:
        config[MULTI_LABEL] = True
    source = {
        "version": __version__,
        "data_hash": data.digest(),
        "length": len(trace.frame),
        "labelled": len(data.rows),
        "seed": config.pop("seed"),
        "config": config.pop("target") | config,
        **scale_facts(trace.provenance, data.rows.signals),
    }
    origin = replace(
        origin,
        notes=as_notes((*trace.notes, *origin.notes, *target.cautions())),
        source=plain(source),
        marks=packed(row_marks(trace.frame, data, MOST)),
    )
    # Added rows would have to be reweighted too, so a reserve would be wasted.
    planner = settings.planner if settings.mix is None else replace(settings.planner, reserve=0)
    return start_run(data, target, planner, settings.seed).certify(target, origin)


def _by_label(target: Target, data: Labelled) -> Target:
    """The target for items with several outputs.

    By default each group is its own unit: an item counts once in a unit, so merging adds no evidence, and a rare
    label's yes would be lost among its no.
    """
    groups, units = data.groups or data.rows.names, "groups" if target.units == "auto" else target.units
    if target.recall is not None and units != "groups" and any(field_of(name) != name for name in groups):
        raise InputError(
            f"With multi-label items {Key('recall')} is promised label by label. Leave {Key('units')} out.",
            kind="not_multi_label",
        )
    return replace(target, units=units, targets=target.targets and by_label(target.targets, groups))
