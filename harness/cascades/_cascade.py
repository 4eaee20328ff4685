"""The certified cascade. It is a certificate whose `source` also holds the design, under the same digest."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import public
from harness._notes import as_notes, warn
from harness._result import Result
from harness._types import Bools
from harness.cascades._costs import Costs
from harness.cascades._design import SIGNALS, Design
from harness.cascades._models import Model, refuse_unknown
from harness.cascades._roles import Roles
from harness.certificate._certificate import Certificate, Unit, record_of
from harness.gate._decided import Decided
from harness.gate._gate import Gate, rule_of
from harness.trace._trace import Trace

NO_ANSWER, PENDING = "no_answer", "ask_next"


@dataclass(frozen=True)
class Step:
    """Where one item stands in a cascade. It is true only if the item is served.

    Attributes:
        ask: The model to ask next, or None once the item is decided.
        serve: Whether to act on `prediction`.
        prediction: The likeliest answer, served or not. None where the outputs hold no answer.
        model: The model whose output that is. With free text, act on this model's output.
        unit: The unit of that answer.
        reason: A gate's reason; "ask_next" while a model is wanted; "no_answer" if every call failed.
        score: The vote's estimate of the chance that the answer is right.
        asked: The models that have been asked, in order.
        failed: Those of them that gave no answer, or none with usable signals.
    """

    ask: str | None
    serve: bool = False
    prediction: Any = None
    model: str | None = None
    unit: str | None = None
    reason: str = PENDING
    score: float = math.nan
    asked: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.serve


@dataclass(frozen=True, repr=False)
class Cascade(Result):
    """Several models behind one certified gate, from `harness.cascade` or `Cascade.load`. Immutable.

    Its methods take outputs in either form that `harness.cascade` takes. An item needs only the outputs of the
    models that it gets to.

    Attributes:
        certificate: The ordinary certificate of the answers that the cascade puts to its gate.
    """

    _view = "cascade"
    certificate: Certificate
    _design: Design = field(init=False, compare=False)
    _costs: Costs = field(init=False, compare=False)

    def __post_init__(self) -> None:
        if not is_cascade(self.certificate):
            raise InputError(
                "This certificate is for one model. Read it with Certificate.load.", kind="not_a_cascade"
            )
        stored = record_of(self.certificate).source["cascade"]
        try:
            object.__setattr__(self, "_design", Design.restored(stored["design"]))
            object.__setattr__(self, "_costs", Costs.restored(stored["costs"]))
        except (KeyError, TypeError, AttributeError):
            raise InputError(
                "The certificate's cascade is damaged. Restore it, or certify again.", kind="damaged_cascade"
            ) from None

    @classmethod
    def load(cls, path: StrPath) -> "Cascade":
        """Read a saved cascade. One that was edited or damaged is refused."""
        return cls(Certificate.load(path))

    def save(self, path: StrPath) -> None:
        """Write the certificate, with the policy in it, as one JSON file."""
        self.certificate.save(path)

    @property
    def models(self) -> tuple[str, ...]:
        """The models that it asks, in order. It may leave some out, or all but one."""
        return self._design.order

    @property
    def guarantee(self) -> str:
        """The promise about the answers that are served, in one sentence."""
        return self.certificate.guarantee

    @property
    def units(self) -> tuple[Unit, ...]:
        """The certificate's units. Their thresholds are on the vote's score."""
        return self.certificate.units

    @property
    def coverage(self) -> float:
        """The share of the certification items that is served: an estimate, and no part of the guarantee."""
        return self.certificate.coverage

    @property
    def cost(self) -> float | None:
        """The estimated cost of an item: its calls, and a review if it is not served. None with no prices."""
        total = self._costs.per_thousand(self._costs.paid, self.coverage)
        return None if total is None else total / 1000

    @property
    def notes(self) -> tuple[str, ...]:
        """What the person who signs off should know about the data."""
        return self.certificate.notes

    def table(self) -> pd.DataFrame:
        """A line a model: its price, the shares of all items that it is asked and answers, and its figures alone."""
        costs, place = self._costs, {name: at for at, name in enumerate(self.models)}
        return pd.DataFrame(
            {
                "model": each.model,
                "price": each.price,
                "asked": each.asked,
                "answers": each.answers * self.coverage,
                "coverage_alone": each.alone,
                "cost_per_1000_alone": costs.per_thousand(each.price, each.alone),
            }
            for each in sorted(costs.shares, key=lambda each: place.get(each.model, len(place)))
        )

    def decide(self, outputs: Mapping[str, Any]) -> Step:
        """Take one item a step further, given each model's output so far, exactly as `explain` would.

        Args:
            outputs: By model, a request such as {"prediction": "cat", "confidence": 0.97}, or None for a call
                that failed. Start with {}.
        """
        if not isinstance(outputs, Mapping):
            raise InputError(
                f"Give a dict of each model's output; got {shown(outputs)}.", kind="not_a_request"
            )
        refuse_unknown(outputs, self._models)
        heard, predictions = dict[str, Any](), dict[str, Any]()
        while (turn := self._design.policy.turn(heard)).ask is not None and turn.ask in outputs:
            heard[turn.ask], predictions[turn.ask] = self._models[turn.ask].one(outputs[turn.ask])
        if turn.model is None:
            return Step(
                turn.ask, reason=PENDING if turn.ask else NO_ANSWER, asked=turn.asked, failed=turn.failed
            )
        made = rule_of(self.certificate.gate()).one(heard[turn.model].group, [turn.score, len(turn.asked)])
        answer = predictions[turn.model], turn.model
        return Step(None, made.serve, *answer, made.unit, made.reason, made.score, turn.asked, turn.failed)

    def run(
        self,
        functions: Mapping[str, Callable[..., Any]],
        *arguments: Any,
        failures: type[Exception] | tuple[type[Exception], ...] = (),
    ) -> Step:
        """Take one item through all its steps, and give the last.

        Args:
            functions: For each model, a function that gives its output, or None if the call failed.
            arguments: What each function is called with: the item.
            failures: Exceptions that mean a failed call, such as TimeoutError. Any other is raised.
        """
        for name in self.models:
            if not isinstance(functions, Mapping) or not callable(functions.get(name)):
                raise InputError(
                    f"The cascade may ask {shown(name)}. Give a dict with a function for it.",
                    kind="model_needed",
                )
        outputs: dict[str, Any] = {}
        while (step := self.decide(outputs)).ask is not None:
            try:
                outputs[step.ask] = functions[step.ask](*arguments)
            except failures:
                outputs[step.ask] = None
        return step

    @public
    def explain(self, outputs: Any) -> pd.DataFrame:
        """A line an item, under its id: `serve`, `prediction`, `cost`, `unit`, `reason`, `score` and `model`.

        `cost` is the price of the item's calls, with no review in it.
        """
        trace = traffic_of(self, outputs, labelled=False)
        warn(as_notes(trace.notes))
        return explained(Decided.of(rule_of(self.certificate.gate()), trace))

    def serve(self, outputs: Any) -> Bools:
        """Whether to act on each item, in the order of `explain`."""
        return self.explain(outputs)["serve"].to_numpy()

    @public
    def trace(self, outputs: Any) -> Trace:
        """The items as the rows that `certificate` and its monitor take, with `success` if they have labels."""
        return traffic_of(self, outputs)

    @public
    def extend(self, outputs: Any) -> "Cascade":
        """The same policy, certified on these labels too, as `Certificate.extend` does for one model."""
        return Cascade(self.certificate.extend(self.trace(outputs)))

    def export(self, path: StrPath) -> Path:
        """Write the cascade as a .py, .js or .mjs file that needs no library, with `decide` and `run`."""
        from harness.cascades._export import export

        return export(self._design, self.certificate.gate(), path)

    def __repr__(self) -> str:
        return f"<Cascade {' > '.join(self.models)}: coverage {self.coverage:.3f}>"

    @cached_property
    def _models(self) -> dict[str, Model]:
        return {each.name: each for each in self._design.models}


def is_cascade(certificate: Certificate) -> bool:
    return "cascade" in record_of(certificate).source


def is_cascades_gate(gate: Gate) -> bool:
    return rule_of(gate).score.signals == SIGNALS


def certificate_of(given: Any) -> Any:
    """A cascade's certificate. Anything else stays as it is."""
    return given.certificate if isinstance(given, Cascade) else given


def as_rows(certificate: Certificate, data: Any, first: bool = False) -> Any:
    """What a certificate takes as rows. For a cascade's, that is the trace that it makes of its models' outputs.

    With `first`, these are the items that it was made from.
    """
    if not is_cascade(certificate) or SIGNALS[1] in getattr(getattr(data, "frame", data), "columns", ()):
        return data
    return (first_sample if first else traffic_of)(Cascade(certificate), data)


def costs_of(cascade: Cascade) -> Costs:
    return cascade._costs


def design_of(cascade: Cascade) -> Design:
    return cascade._design


def traffic_of(cascade: Cascade, outputs: Any, labelled: bool = True) -> Trace:
    return cascade._design.later(outputs, labelled)


def explained(decided: Decided) -> pd.DataFrame:
    """`Cascade.explain`, from what its gate made of its trace."""
    lines, frame = decided.explained(), decided.frame
    answered = frame["model"].notna()
    return lines.assign(
        prediction=frame["prediction"],
        cost=frame["cost"],
        unit=lines["unit"].where(answered),
        reason=lines["reason"].cat.add_categories(NO_ANSWER).where(answered, NO_ANSWER),
        model=frame["model"],
    )[["serve", "prediction", "cost", "unit", "reason", "score", "model"]]


def first_sample(cascade: Cascade, outputs: Any) -> Trace:
    """The trace that was certified, made again from the outputs, for a recount."""
    design, source = cascade._design, record_of(cascade.certificate).source
    joined, config = design.joined(outputs).sorted(), source["config"]
    role = Roles.of(joined, config["sampled"], source["seed"], design.salt).given(design.planning)
    return design.evidence(
        joined, joined.outputs(design.models, lambda _: None), role, config["missing_outcome"]
    )
