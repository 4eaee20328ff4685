"""task=plugins: list the installed domains."""

from harness.report._text import Table
from harness.tasks._job import Job, NoOptions, Outcome

Options = NoOptions


def run(job: Job, options: Options) -> Outcome:
    domains = [
        {"name": name, "summary": domain.summary, "plugin": job.plugins.sources[name]}
        for name, domain in sorted(job.plugins.domains.items())
    ]
    job.screen.show(Table(["domain", "what it is", "plugin"], [list(domain.values()) for domain in domains]))
    job.screen.say("For a domain's keys: python -m harness domain=NAME --help")
    return Outcome({"domains": domains}, {"domains": len(domains)})
