"""task=export: write a gate as Python, JavaScript and SQL, with test vectors."""

from dataclasses import dataclass

from harness._errors import InputError
from harness._notes import Note
from harness.cascades._cascade import is_cascades_gate
from harness.export._dialects import DIALECTS
from harness.export._vectors import vectors
from harness.export._write import write_source
from harness.gate._fit import check_model
from harness.gate._gate import standing_of
from harness.report._export_view import view
from harness.tasks._cascade import exported
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present


@dataclass
class Options:
    """`dialect` writes gate.sql for that database alone. By default there is a file for each."""

    dialect: str | None = None


def run(job: Job, options: Options) -> Outcome:
    gate, disagreements = job.gate()
    notes = list(check_model(standing_of(gate), job.settings.model, {}))
    if is_cascades_gate(gate):
        return present(job, exported(job, options.dialect, notes), disagreements)
    written = [gate.export(job.out / name).name for name in ("gate.py", "gate.mjs")]
    if options.dialect is not None:
        written.append(gate.export(job.out / "gate.sql", dialect=options.dialect).name)
    else:
        try:
            written += [gate.export(job.out / f"gate.{each}.sql", dialect=each).name for each in DIALECTS]
        except InputError as error:
            if error._kind != "sql_cannot":
                raise
            notes.append(Note("sql_cannot", f"No SQL was written. {error}"))
    gate.save(job.out / "gate.json")
    write_source(job.out / "vectors.jsonl", vectors(gate))
    return present(
        job, view(standing_of(gate), written, notes, job.folder, job.certificate_file()), disagreements
    )
