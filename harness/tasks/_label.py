"""task=label: one round of a campaign. It takes in the labels that have come, and asks for the next."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from harness._errors import InputError
from harness._files import locked
from harness._notes import Note
from harness.label._campaign import Campaign, next_round, outlook_of, progress_of, take
from harness.label._start import refuse_changed
from harness.plan._spec import Planner
from harness.report._campaign_view import Round, view
from harness.report._commands import Instruction
from harness.report._text import counted
from harness.report._views import View
from harness.sheets._folder import Folder, Sent
from harness.tasks._certify import with_floor
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present


@dataclass
class Options:
    # About how many labels you mean to buy. Raise it in a later round to go on.
    budget: int | None = None
    # How many rows this round asks for; by default a tenth of the budget.
    rows: int | None = None
    # A filled file or a Label Studio export, if it is not the to_label.csv in the run's folder.
    labels: str | None = None
    # Who made these labels, for the certificate to say.
    labeller: str | None = None
    # Let these labels replace earlier ones.
    correct: bool = False
    # In the first round: a file of rows that were labelled at random.
    labelled: str | None = None
    # In the first round: the folder of an earlier model's campaign on the same rows, whose labels carry over.
    previous: str | None = None
    # The campaign's file; by default campaign.zip in the run's folder.
    state: str | None = None


def run(job: Job, options: Options) -> Outcome:
    path = Path(options.state) if options.state else job.folder / "campaign.zip"
    path = path / "campaign.zip" if path.is_dir() else path
    # A first round that is refused should leave no folder behind, so it comes before the lock.
    started = None if path.exists() else _start(job, options)
    with locked(path):
        campaign = _resume(job, options, path) if started is None or path.exists() else started
        folder, items, before = Folder(job.folder), progress_of(campaign).state.pool.items, campaign.spent
        notes: list[Note] = []
        collected = folder.collect(items, options.labels)
        for answers in collected:
            take(campaign, answers, options.labeller, options.correct)
            notes += answers.notes
        if started is None or collected:
            notes.append(Note("took_in", f"Took in {counted(campaign.spent - before, 'label')}."))
        over = (campaign.spent >= campaign.budget or campaign.finished) and options.rows is None
        position = outlook_of(campaign).owed if over else next_round(campaign, options.rows)
        campaign.save(path)
        sent = folder.send(items, position, progress_of(campaign).state.log.disputed)
    shown = _view(job, options, campaign, sent, [*notes, *sent.notes])
    return present(job, with_floor(job, shown, progress_of(campaign).coverage))


def _start(job: Job, options: Options) -> Campaign:
    if options.budget is None or job.make_trace is None:
        raise InputError(
            "There is no campaign here yet. To start one, give a pool and about how many labels you mean to buy, as in "
            "domain=table domain.path=pool.csv task.budget=1000 out=campaign. To go on with one, give its out=."
        )
    if job.settings.planner != Planner():
        raise InputError("A campaign makes its own plan, so planner= does nothing in it. Drop it.")
    settings = job.settings
    given: dict[str, Any] = {
        "budget": options.budget,
        "labelled": options.labelled,
        "previous": options.previous,
        "sampled": settings.sampled,
        "model": settings.model,
    }
    return Campaign(job.trace(), seed=settings.seed, **vars(settings.target), **given)


def _resume(job: Job, options: Options, path: Path) -> Campaign:
    campaign = Campaign.load(path)
    pool = progress_of(campaign).state.pool
    asked = vars(job.settings.target) | {
        key: getattr(job.settings, key) for key in ("seed", "sampled", "model")
    }
    for key, value in asked.items():
        if key in job.given and value != (stored := pool.settings.get(key)):
            raise InputError(
                f"This campaign was started with {key}={stored}, which cannot change midway. Drop {key}=, or start "
                "a new campaign on a fresh pool."
            )
    if options.labelled and pool.on_hand is None:
        raise InputError(
            "task.labelled goes with the first round. For labels of the pool's rows, use task.labels."
        )
    if options.previous and "previous" not in pool.facts:
        raise InputError(
            f"{path} already holds a campaign, and task.previous starts a new one. Give that another out=.",
            kind="already_started",
        )
    if job.make_trace is not None:
        refuse_changed(pool, job.trace().frame)
    if options.budget is not None:
        campaign.budget = options.budget
    return campaign


def _view(job: Job, options: Options, campaign: Campaign, sent: Sent, notes: list[Note]) -> View:
    state = [f"task.state={options.state}"] if options.state else []
    inputs = job.inputs(campaign.certificate())
    serve: str = Instruction("Serve new rows with", inputs.command("apply", *inputs.same))
    domain = progress_of(campaign).state.pool.facts["provenance"].get("domain", "table")
    if domain != "table" and "domain" not in job.given:
        # A campaign keeps its pool, but not the keys that ran the model.
        keys = shlex.join(["task=apply", f"certificate={inputs.certificate}"])
        serve = f"To serve, give new rows to domain={domain} as you gave the pool, with {keys}"
    played = Round(sent, notes, ["task=label", f"out={job.folder}", *state], serve)
    shown = view(campaign, played, inputs)
    return replace(shown, result={**shown.result, "to_label": sent.rows, "files": sent.files})
