"""`harness.Campaign`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness._checks import whole
from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import Key, public
from harness._notes import as_notes, warn
from harness._result import Result
from harness._types import Ints
from harness.certificate._certificate import Certificate
from harness.gate._fit import model_name
from harness.label._function import answers_of
from harness.label._outlook import Outlook
from harness.label._progress import Progress
from harness.label._record import record
from harness.label._saving import resumed, save
from harness.label._start import start
from harness.plan._spec import Target
from harness.sheets._answers import Answers, read_answers
from harness.sheets._items import OUTPUT_KEY
from harness.sheets._values import RIGHT
from harness.tables._sources import as_table
from harness.trace._sampling import CHOSEN
from harness.trace._validate import as_trace

ROUNDS = 10


class Campaign(Result):
    """Chooses which outputs to label, and certifies a gate on them that is valid whenever you stop.

    Args:
        pool: Outputs with no labels, drawn independently from the traffic that the gate will see: `group`, the
            signals and best an `id`, in any form that `certify` takes. Other columns are shown to the labeller.
        budget: About how many labels you mean to buy. You may stop sooner, or go on.
        labelled: Labels on hand, if their rows were sampled at random: `success`, with the `id` of a row of the
            pool or with a group and signals of their own.
        previous: The campaign of an earlier model on the same rows, or its path. Its labels carry over where the
            output is unchanged or the true class is known. These rows must not have trained the new model.
        model: The model's name, for the certificate to say.

    `tau`, `delta`, `units`, `groups`, `seed`, `signals`, `parents`, `targets`, `unlisted` and `sampled` are as for
    `certify`. A campaign refuses `recall` and `mix`.

    >>> pool = pd.DataFrame({"group": "faq", "confidence": np.linspace(0.5, 1, 2000)})
    >>> campaign = Campaign(pool, tau=0.9, budget=200)
    >>> campaign.run(lambda rows: rows["confidence"] > 0.55, name="a rule").coverage > 0.8
    True
    """

    _view = "campaign"
    _outlook: Outlook | None = None

    @public
    def __init__(
        self,
        pool: Any,
        tau: float = 0.9,
        delta: float = 0.1,
        units: int | str = "auto",
        budget: int = 1000,
        groups: Iterable[object] | None = None,
        seed: int = 0,
        *,
        signals: Sequence[str] | None = None,
        parents: Mapping[str, str] | None = None,
        targets: Mapping[str, float] | None = None,
        unlisted: str = "abstain",
        sampled: str = "clusters",
        labelled: Any = None,
        previous: "Campaign | StrPath | None" = None,
        model: str | None = None,
        recall: None = None,
        mix: None = None,
    ) -> None:
        if mix is not None:
            raise InputError(
                "A campaign cannot reweight to a mix. Draw the pool itself from that mix.",
                kind="campaign_mix",
            )
        target = Target(tau, delta, units, targets, recall, unlisted)
        settings = asdict(target) | {"budget": whole("task.budget", budget, 1), "seed": whole("seed", seed)}
        settings |= {"sampled": sampled} | ({} if model is None else {"model": model_name(model)})
        trace = as_trace(as_table(pool), signals=signals, groups=groups, parents=parents)
        self._now = start(trace, settings, labelled, None if previous is None else _earlier(previous))
        # A bad setting shows when the plan is made, and that must be before any label is bought.
        self._now.queues  # noqa: B018
        if self._now.carried:
            self._now = self._now.noting(history=((0, self._now.coverage),))
        warn([*self._now.state.pool.notes[len(trace.notes) :], *as_notes(target.cautions())])

    @classmethod
    def load(cls, path: StrPath) -> "Campaign":
        """Resume a saved campaign. Its file holds the pool, the plan and every label."""
        campaign = cls.__new__(cls)
        campaign._now = resumed(path)
        return campaign

    def save(self, path: StrPath) -> None:
        """Write the campaign as one file, atomically. What another copy has saved there is taken in first."""
        self._now = save(self._now, path)

    @property
    def budget(self) -> int:
        """The labels that it aims to spend. Raise it to go on."""
        return self._now.state.budget

    @budget.setter
    def budget(self, labels: int) -> None:
        self._now = self._now.noting(budget=whole("budget", labels, 1))

    @property
    def spent(self) -> int:
        """The labels given so far, not counting those that were on hand or carried over."""
        return self._now.spent

    @property
    def finished(self) -> bool:
        """Whether more labels are unlikely to help any unit."""
        return "open" not in outlook_of(self).status

    @public
    def ask(self, rows: int | None = None) -> pd.DataFrame:
        """At most `rows` rows of the pool to label next, by default a tenth of the budget.

        They come in an order that hides the score, and asking again gives the same rows. They are not a random
        sample, so `certify` must not be given them: take this campaign's own certificate.
        """
        return self._rows(next_round(self, rows))

    @public
    def tell(self, labels: Any, labeller: str | None = None) -> None:
        """Record labels. If it raises, none is recorded.

        Args:
            labels: A table with `id` and `success`, or the path of a filled sheet or a Label Studio export. A blank
                is a row that is not labelled yet. "?" is a row that cannot be labelled, and counts as a failure.
                If the pool has a `prediction`, the true class in a column `label` will do in place of `success`.
            labeller: Who or what made these labels, for the certificate to say.
        """
        answers, log = read_answers(labels, self._now.state.pool.items), self._now.state.log
        take(self, answers, labeller)
        if answers.number.size and self._now.state.log is log:
            first = shown(self._now.state.pool.items.id_of(answers.number[0]))
            raise InputError(
                f"{answers.place(0)}: the id {first} was told before, as were all the others. Nothing was changed.",
                kind="nothing_new",
            )
        warn(answers.notes)

    @public
    def correct(self, labels: Any, labeller: str | None = None) -> None:
        """Like `tell`, but a label that differs from an earlier one replaces it, and is recorded as a correction."""
        answers = read_answers(labels, self._now.state.pool.items)
        take(self, answers, labeller, correcting=True)
        warn(answers.notes)

    def run(
        self,
        labeller: Callable[[pd.DataFrame], Any],
        name: str | None = None,
        *,
        rounds: int = ROUNDS,
        path: StrPath | None = None,
    ) -> Certificate:
        """Spend the rest of the budget through a function, or stop sooner if no unit can gain.

        Args:
            labeller: Takes a frame of rows, and gives for each whether it is right; None if it cannot tell. Or it
                gives a table, as `tell` takes.
            name: What the certificate calls it; by default, the function's own name.
            rounds: Into how many rounds the rest of the budget is split.
            path: Where to save the campaign after each round.
        """
        name = name or getattr(labeller, "__name__", type(labeller).__name__).replace(
            "<lambda>", "a function"
        )
        size = -(-max(self.budget - self.spent, 0) // whole("rounds", rounds, 1))
        if path is not None:
            self.save(path)
        while self.spent < self.budget and not self.finished:
            position = next_round(self, min(size, self.budget - self.spent))
            if not position.size:
                break
            items = self._now.state.pool.items
            take(self, answers_of(labeller, self._rows(position), position, items), name)
            if path is not None:
                self.save(path)
        return self.certificate()

    def certificate(self) -> Certificate:
        """The gate that the labels so far prove. It is valid whenever you ask, and however often."""
        return Certificate(record(self._now, outlook_of(self).holding_notes()))

    def forecast(self, labels: int = 100) -> float:
        """The coverage that so many more labels should add: a rough guess."""
        return outlook_of(self).gain(whole("labels", labels, 1), self.budget)

    def table(self) -> pd.DataFrame:
        """The certificate's table, with each unit's `status`.

        A unit is "open" while labels should help it, "done" once it is certified about as far as it can be, and
        "hopeless" if it is not certified and is unlikely ever to be.
        """
        table = self.certificate().table()
        table.insert(2, "status", outlook_of(self).status)
        return table.drop(columns=["more_labels", "advice"])

    def history(self) -> pd.DataFrame:
        """The labels spent and the coverage certified, after each round."""
        return pd.DataFrame(self._now.state.history, columns=["labels", "coverage"])

    def labels(self) -> pd.DataFrame:
        """Every label as it was given, in order. A correction has a line of its own.

        Labels carried over from an earlier model are in round 0. `output_key` is a hash of the output that was
        judged, by which another model's campaign refuses the label. `true_class` is there if any label names one.
        """
        state = self._now.state
        lines = pd.DataFrame(
            [
                (
                    at,
                    int(value == RIGHT),
                    max(number, 0),
                    entry.labeller,
                    value > RIGHT,
                    entry.correction,
                    name,
                )
                for number, entry in enumerate(state.log.entries, 1 - state.carried)
                for at, value, name in zip(
                    entry.numbers, entry.values, entry.classes or [None] * len(entry.values), strict=True
                )
            ],
            columns=["id", "success", "round", "labeller", "cannot_label", "correction", "true_class"],
        )
        position = lines["id"].to_numpy(dtype=np.int64)
        lines["id"] = state.pool.frame["id"].iloc[position].tolist()
        lines[OUTPUT_KEY] = state.pool.items.output_keys(position)
        lines.attrs[CHOSEN] = state.pool.name
        return lines if state.log.true_classes else lines.drop(columns="true_class")

    def __repr__(self) -> str:
        return f"<Campaign: {self.spent:,} of {self.budget:,} labels, coverage {self._now.coverage:.3f}>"

    def _rows(self, position: Ints) -> pd.DataFrame:
        rows = self._now.state.pool.frame.iloc[position]
        rows.attrs[CHOSEN] = self._now.state.pool.name
        return rows


def progress_of(campaign: Campaign) -> Progress:
    return campaign._now


def outlook_of(campaign: Campaign) -> Outlook:
    """It is slow to work out, so it is kept for as long as the labels and the plan stay as they are."""
    now, kept = campaign._now, campaign._outlook
    if kept is None or kept.now.state.log is not now.state.log or kept.now.state.plan is not now.state.plan:
        kept = campaign._outlook = Outlook(now)
    return kept


def next_round(campaign: Campaign, rows: int | None = None) -> Ints:
    """The positions of the rows to label next. The size of the first round is noted, for the plan to suit it."""
    now, left, usual = campaign._now, campaign.budget - campaign.spent, -(-campaign.budget // ROUNDS)
    size = (min(usual, left) if left > 0 else usual) if rows is None else whole("task.rows", rows)
    if not now.state.log.entries and now.state.plan is None:
        campaign._now = now.noting(first_round=size)
    return outlook_of(campaign).choose(size, campaign.budget)


def take(campaign: Campaign, answers: Answers, labeller: str | None, correcting: bool = False) -> None:
    """Record those of the answers that are new."""
    state = campaign._now.state
    campaign._now = campaign._now.told(state.log.told(answers, state.pool.items, labeller, correcting))


def _earlier(previous: object) -> Progress:
    if isinstance(previous, Campaign):
        return previous._now
    if isinstance(previous, str | Path):
        return Campaign.load(previous)._now
    raise InputError(
        f"{Key('task.previous')} takes the earlier model's Campaign, or the path of its file; got a "
        f"{type(previous).__name__}."
    )
