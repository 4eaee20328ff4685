"""The last step of every task."""

from collections.abc import Sequence
from dataclasses import replace

from harness.report._views import View, write_files
from harness.tasks._exit import Exit
from harness.tasks._job import Job, Outcome


def present(job: Job, view: View, warnings: Sequence[str] = ()) -> Outcome:
    """Write the view's files, and hand it on to be printed. `warnings` are about the command itself."""
    if warnings:
        view = replace(
            view, warnings=[*warnings, *view.warnings], result={**view.result, "key_warnings": warnings}
        )
    view = replace(view, warnings=[*job.foremost, *view.warnings])
    write_files(view, job.out)
    status = Exit.FAILED if view.failure else Exit.OK
    return Outcome(view.result, view.headline, status, view.failure, view.about, view)
