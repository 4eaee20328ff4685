"""task=extend: add random labels to a certificate, within the same delta."""

from dataclasses import replace

from harness.certificate._certificate import extension
from harness.report._text import counted
from harness.tasks._certify import Options, job_view
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present

__all__ = ["Options", "run"]


def run(job: Job, options: Options) -> Outcome:
    before = job.certificate()
    trace = job.traffic(before)
    certificate, _ = extension(before, trace, model=job.settings.model)
    shown = job_view(job, options, certificate, trace)
    certified = counted(sum(unit.certified for unit in before.units), "unit")
    change = f"Before these labels, coverage was {before.coverage:.1%}, with {certified} certified."
    return present(job, replace(shown, screen=[change, *shown.screen]), job.disagreements(before))
