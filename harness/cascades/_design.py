"""All that is frozen before an item that is evidence is read, and the ordinary trace that it makes of items."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._notes import Note, Severity
from harness._types import Ints
from harness.cascades._batch import Followed, follow
from harness.cascades._join import Joined, by_model, is_table_a_model
from harness.cascades._models import Model, Price, refuse_unknown
from harness.cascades._outputs import Outputs
from harness.cascades._policy import Policy
from harness.gate._fit import domain_model, provenance_names
from harness.tables._sources import as_traffic
from harness.trace._columns import ROLES
from harness.trace._trace import Trace
from harness.trace._values import text

# The second has no weight. A gate needs all its signals, so it refuses one model's own rows, whose
# `confidence` is not the vote's.
SIGNALS = ("confidence", "models_asked")


@dataclass(frozen=True)
class Design:
    """A cascade's frozen policy, and what it takes to read outputs and to recount.

    Attributes:
        models: Every model that was offered, whether the policy asks it or not.
        fallback: The group of an item that no model answered. It has no score, so it is never served.
        salt, planning: With the seed, these say which items planned. See `Roles`.
        groups, parents: As they were declared.
    """

    policy: Policy
    models: Sequence[Model]
    fallback: str
    salt: str
    planning: int
    groups: Sequence[str] | None
    parents: Mapping[str, str] | None

    @property
    def order(self) -> tuple[str, ...]:
        return tuple(stage.model for stage in self.policy.stages)

    def stored(self) -> dict[str, Any]:
        return {**vars(self), "policy": _as_json(self.policy), "models": [asdict(x) for x in self.models]}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Design":
        models = [Model(**{**each, "price": Price(**each["price"])}) for each in stored["models"]]
        return cls(**{**stored, "policy": Policy.restored(stored["policy"]), "models": models})

    def joined(self, outputs: Any) -> Joined:
        """Later outputs, read as the labelled ones were. A model with no table has failed on every item."""
        models = {each.name: each for each in self.models}

        def read(name: str | None, table: Any) -> Trace:
            if name is None:
                return table if isinstance(table, Trace) else as_traffic(table, self.models[0].intake.reading)
            return models[name].rows(table) if name in models else Trace(pd.DataFrame())

        traces = by_model(outputs, read)
        refuse_unknown(traces, models)
        return Joined.of({name: traces.get(name, Trace(pd.DataFrame())) for name in {**traces, **models}})

    def later(self, outputs: Any, labelled: bool) -> Trace:
        """The trace of later outputs. Only an item that gets as far as a model needs that model's output."""
        joined, notes = self.joined(outputs), list[str]()
        labelled &= any({"label", "success"} & {*trace.frame} for trace in joined.traces.values())
        asked = [each for each in self.models if each.name in self.order]
        arrays = joined.outputs(asked, notes.append if labelled else None)
        followed = follow(self.policy, arrays)
        for depth, name in enumerate(self.order):
            waiting = int(np.count_nonzero(followed.stages > depth))
            if waiting and is_table_a_model(outputs) and name not in map(text, outputs):
                raise InputError(
                    f"{waiting:,} of these items go on to {shown(name)}, whose outputs were not given. Add them, "
                    "or give None if those calls failed.",
                    kind="model_needed",
                )
        for model in asked:
            notes += [*joined.traces[model.name].notes, *_other_model(model, joined.traces[model.name])]
        trace = self._trace(joined, arrays, followed)
        frame = trace.frame if labelled else trace.frame.drop(columns="success")
        return replace(trace, frame=frame, notes=tuple(dict.fromkeys(notes)))

    def evidence(self, joined: Joined, outputs: Outputs, role: Ints, missing_outcome: str) -> Trace:
        """The trace for the certifier, with each item pinned to its role."""
        trace = self._trace(joined, outputs, follow(self.policy, outputs))
        if missing_outcome == "skip":
            # Labels that were chosen at random leave some unanswered items out too.
            trace.frame["success"] = trace.frame["success"].where(~np.isnan(outputs.success).all(axis=1))
        frame = trace.frame.assign(role=np.array(ROLES)[role])
        return replace(trace, frame=frame, groups=self.groups, parents=self.parents)

    def _trace(self, joined: Joined, outputs: Outputs, followed: Followed) -> Trace:
        """A row an item: the answer that the policy puts to the gate, its score, and whether it is right."""
        cluster = joined.shared("cluster")
        columns = {
            **({"id": joined.ids} if joined.ids.name == "id" else {}),
            **({} if cluster is None else {"cluster": cluster.to_numpy()}),
            "group": np.array([*outputs.groups, self.fallback], dtype=object)[
                followed.chosen(outputs.group, -1)
            ],
            "success": followed.chosen(outputs.success, 0),
            "confidence": followed.score,
            "models_asked": followed.stages,
            "model": np.array([*outputs.models, None], dtype=object)[followed.model],
            "prediction": self._predictions(joined, outputs.models, followed),
            "cost": followed.cost,
        }
        named = (
            provenance_names(each.provenance, "file", "path", "domain") for each in joined.traces.values()
        )
        files = list(dict.fromkeys(names[0] for names in named if names))
        provenance = {"columns": {}, "confidence_scale": "as_is", "models": list(self.order), "file": files}
        return Trace(pd.DataFrame(columns).set_axis(joined.ids.rename(None)), SIGNALS, provenance=provenance)

    def _predictions(self, joined: Joined, names: Sequence[str], followed: Followed) -> pd.Series:
        """As they were given, and not as text."""
        answers = {each.name: each.answer for each in self.models}
        given = [
            joined.cells(
                name,
                "group"
                if answers[name] == "group" and "prediction" not in joined.traces[name].frame
                else "prediction",
            )
            for name in names
        ]
        chosen = np.column_stack([*given, np.full(followed.model.size, None)])
        return pd.Series(chosen[np.arange(len(chosen)), followed.model]).infer_objects()


def _other_model(model: Model, trace: Trace) -> list[Note]:
    then, now = domain_model(model.source["provenance"]), domain_model(trace.provenance)
    said = (
        f"The outputs of {shown(model.name)} come from {shown(now)}, and the cascade was certified with {shown(then)}. "
        "Unless those are one model, the guarantee does not hold: certify again, on labels of its own outputs."
    )
    return [Note("other_model", said, severity=Severity.VOID)] if then and now and then != now else []


def _as_json(value: Any) -> Any:
    """Named tuples as objects."""
    if hasattr(value, "_asdict"):
        return {name: _as_json(each) for name, each in value._asdict().items()}
    return [*map(_as_json, value)] if isinstance(value, list) else value
