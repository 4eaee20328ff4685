"""task=trace: run a domain and keep its trace."""

from dataclasses import replace

from harness.tasks._job import Job, NoOptions, Outcome
from harness.trace._store import save_trace
from harness.trace._trace import TEXT_COLUMNS
from harness.trace._validate import column, validate
from harness.trace._values import as_text, numbers, outcomes

Options = NoOptions


def run(job: Job, options: Options) -> Outcome:
    trace = job.trace()
    frame, result = trace.frame, {}
    if not trace.provenance.get("partial"):
        rows = validate(trace, job.settings.missing_outcome, job.settings.missing_signal).rows
        result = {
            "groups": len(rows.names),
            "accuracy": float(rows.success.mean()),
            "signals": list(rows.signals),
        }
        job.screen.say(
            f"{len(frame):,} rows in {len(rows.names):,} groups, {result['accuracy']:.1%} right. "
            f"Signals: {', '.join(rows.signals) or 'none'}."
        )
        # Cells typed in several ways would not fit one Parquet column.
        readers = {"success": outcomes} | dict.fromkeys(rows.signals, numbers)
        typed = {
            cells.name: read(cells)
            for name, read in readers.items()
            if (cells := column(frame, name)).dtype.kind not in "biuf"
        }
        frame = frame.assign(**typed)
        loose = [name for name in frame if frame[name].dtype == object and name not in TEXT_COLUMNS]
        frame = frame.astype(dict.fromkeys(loose, "str"))
        frame = frame.assign(**{name: as_text(frame[name]) for name in ("group", "parent") if name in frame})
    save_trace(replace(trace, frame=frame), job.out / "trace.parquet")
    result = {"rows": len(frame), **result}
    headline: dict[str, object] = {key: result[key] for key in ("rows", "accuracy") if key in result}
    return Outcome(result | {"notes": trace.notes, "provenance": trace.provenance}, headline)
