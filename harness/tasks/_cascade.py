"""task=cascade: choose which of several models to ask, and certify the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from harness._notes import Note
from harness.cascades._cascade import Cascade, explained
from harness.cascades._design import SIGNALS
from harness.cascades._inputs import Declared
from harness.cascades._make import make
from harness.gate._decided import Decided
from harness.gate._gate import standing_of
from harness.report import _export_view
from harness.report._cascade_view import view
from harness.report._text import Table
from harness.report._views import View
from harness.tasks._certify import with_floor
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present


@dataclass
class Options:
    # Each model's price, as {small:0.001,large:0.02}, or the column that holds the price of each call.
    prices: Any = None


def run(job: Job, options: Options) -> Outcome:
    declared = Declared(options.prices, job.review_cost, fewest_units="units" not in job.given)
    cascade = make(job.outputs(), job.settings, declared)
    shown = view(cascade, job.in_sweep, job.inputs(cascade.certificate))
    return present(job, with_floor(job, shown, cascade.coverage))


def with_answers(shown: View, decided: Decided) -> View:
    """The view of `task=apply`. For a cascade, decisions.csv also says what to act on, and what it cost."""
    if decided.rule.score.signals != SIGNALS:
        return shown
    return replace(shown, files={"decisions.csv": explained(decided).reset_index(names="id")})


def exported(job: Job, dialect: str | None, notes: Sequence[Note]) -> View:
    """`task=export` for a cascade. Its gate is of no use without the policy, so there is no gate.json."""
    cascade = Cascade(job.certificate())
    names = ["gate.py", "gate.mjs"] if dialect is None else ["gate.sql"]
    written = [cascade.export(job.out / name).name for name in names]
    standing = standing_of(cascade.certificate.gate())
    shown = _export_view.view(standing, written, notes, job.folder, job.certificate_file())
    table = shown.screen[0]
    assert isinstance(table, Table)
    return replace(
        shown,
        lead=f"Exported the cascade, with decide and run. {standing.statement}",
        screen=[replace(table, rows=table.rows[: len(written)]), *notes],
    )
