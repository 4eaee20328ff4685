"""task=trace: run a domain and keep its trace."""

from harness.report._text import counted
from harness.report._views import View
from harness.tasks._job import Job, NoOptions, Outcome
from harness.tasks._present import present
from harness.trace._validate import validate, validate_pool

Options = NoOptions


def run(job: Job, options: Options) -> Outcome:
    trace = job.trace()
    frame, result, lead = trace.frame, {}, f"{len(trace.frame):,} rows, which are part of the trace."
    if not trace.provenance.get("partial"):
        settings, labelled = job.settings, "success" in frame.columns
        rows = (
            validate(trace, settings.missing_outcome, settings.missing_signal)
            if labelled
            else validate_pool(trace)
        ).rows
        result = {
            "groups": len(rows.names),
            "accuracy": float(rows.success.mean()) if labelled else None,
            "signals": list(rows.signals),
        }
        right = f"{result['accuracy']:.1%} right" if labelled else "with no labels"
        lead = (
            f"{counted(len(frame), 'row')} in {counted(len(rows.names), 'group')}, {right}. "
            f"Signals: {', '.join(rows.signals) or 'none'}."
        )
    trace.save(job.out / "trace.parquet")
    result = {"rows": len(frame), **result}
    headline: dict[str, object] = {key: result[key] for key in ("rows", "accuracy") if key in result}
    whole = result | {"notes": trace.notes, "provenance": trace.provenance}
    return present(job, View("Trace", lead, screen=trace.notes, result=whole, headline=headline, paged=False))
