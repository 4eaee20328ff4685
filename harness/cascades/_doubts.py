"""Signs that the labelled outputs give the label away, as outputs in use will not. They never choose evidence."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from harness._errors import shown
from harness._notes import Note, Severity
from harness._types import Bools, Floats
from harness.cascades._batch import ranked
from harness.cascades._join import Joined, of_model
from harness.cascades._models import Model
from harness.cascades._outputs import Outputs
from harness.cascades._policy import Policy
from harness.trace._leaks import label_in_disguise
from harness.trace._sampling import association

# In standard deviations. Chance goes beyond this about once in a hundred thousand times.
_SURE = 4.3
# A model that has no row at all for more than this share of the items may have been run on a chosen part.
_FEW_ABSENT = 0.05


def leaks(joined: Joined, models: Sequence[Model], outputs: Outputs) -> Iterator[Note]:
    """Refuse a model's group or signal that is the label, as `certify` does, or warn of one that follows it."""
    label = joined.shared("label")
    for at, model in enumerate(models):
        own = joined.traces[model.name].frame
        columns = {
            name: joined.cells(model.name, name) for name in ("group", "parent", "prediction") if name in own
        }
        frame = pd.DataFrame(
            {**outputs.signals[at], **columns, **({} if label is None else {"label": label})}
        )
        answered = outputs.group[:, at] >= 0
        with of_model(model.name):
            found = label_in_disguise(frame[answered], outputs.success[answered, at], model.signals)
        yield from (note.after(f"Of {shown(model.name)}: ") for note in found)


def failures(policy: Policy, joined: Joined, outputs: Outputs) -> Iterator[Note]:
    """How often the policy's models fail. A vote learns from who is silent, so silence must mean the same in use."""
    asked = {stage.model: outputs.models.index(stage.model) for stage in policy.stages}
    silent = {stage.model: ~ranked(stage.rankings, outputs, asked[stage.model])[0] for stage in policy.stages}
    if counts := ", ".join(f"{shown(name)} on {each.sum():,}" for name, each in silent.items() if each.any()):
        said = (
            f"Of {len(outputs):,} items, some have no output from a model, or none with usable signals: {counts}. "
            "These count as failed calls. The guarantee needs calls to fail alike in use, so it does not hold if a "
            "model was run on only some of the items, or if rows were removed."
        )
        doubted = any(_pruned(joined.rows[name] < 0, outputs.success[:, at]) for name, at in asked.items())
        yield Note("failed_calls", said, severity=Severity.WARNING if doubted else Severity.NOTICE)
    for name, failed in silent.items():
        for at, other in enumerate(outputs.models):
            judged = (outputs.group[:, at] >= 0) & ~np.isnan(outputs.success[:, at])
            if other != name and _together(failed[judged], outputs.success[judged, at] == 1) > _SURE:
                said = (
                    f"{shown(name)} has no output mostly where {shown(other)} is right, as if it had been run only "
                    "where that one was wrong or unsure. Unless its calls fail just so in use, the certificate is "
                    "void. Run every model on every item."
                )
                yield Note("chosen_outputs", said, severity=Severity.VOID)
                break


def _pruned(absent: Bools, success: Floats) -> bool:
    """Whether a model lacks many rows, or lacks some and is never wrong in the rest."""
    return bool(absent.mean() > _FEW_ABSENT or (absent.any() and not (success[~absent] == 0).any()))


def _together(one: Bools, other: Bools) -> float:
    """In standard deviations, how much more often the two hold on the same item than chance would have it."""
    return association(np.bincount(2 * one + other, minlength=4).reshape(2, 2))
