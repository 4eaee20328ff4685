"""Populations whose truth is known exactly: a trace taken as the whole world, or the synthetic generator."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from harness._checks import probability, whole
from harness._errors import InputError, unknown
from harness._types import Floats, Ints
from harness.certify._certificate import Certificate
from harness.plan._plan import Plan
from harness.stats._counts import Counts, count
from harness.trace._rows import Rows
from harness.trace._split import stream

TRAFFIC = ("balanced", "zipf")
# How many standard deviations of the latent signal lie between a success and a failure.
SEPARATION = {"oracle": 3.0, "strong": 2.0, "weak": 0.6, "uninformative": 0.0}
_LEVELS = 200
_MOST_GROUPS = 10_000


@dataclass(frozen=True, eq=False)
class Population:
    """A finite distribution: each row of `atoms` has probability `mass`."""

    atoms: Rows
    mass: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Population":
        return cls(rows, np.full(len(rows), 1 / len(rows)))

    def draw(self, size: int, rng: np.random.Generator) -> Rows:
        return self.atoms.take(rng.choice(self.mass.size, size, p=self.mass))

    def counts(self, plan: Plan) -> Counts:
        """The true probability of being served, and of being served in error, by unit and threshold."""
        unit, score = plan.place(self.atoms.names, self.atoms.group, self.atoms.signals)
        return count(unit, score, self.atoms.success, len(plan.units), np.array(plan.grid), self.mass)

    def judge(self, certificate: Certificate) -> tuple[float, bool]:
        """The gate's true coverage, and whether any certified unit's true error is above the target."""
        coverage, false = outcome(self.counts(certificate._plan), certificate._ends, 1 - certificate.tau)
        return float(coverage), bool(false)


def draw_counts(truth: Counts, rows: int, draws: int, rng: np.random.Generator) -> Counts:
    """Certification counts of `draws` samples of `rows` rows, as (draw, unit, threshold)."""
    cells = np.maximum(np.diff([truth.errors, truth.served - truth.errors], prepend=0), 0)
    mass = np.append(cells, max(1 - cells.sum(), 0))
    drawn = (
        rng.multinomial(rows, mass / mass.sum(), draws)[:, :-1].reshape(draws, *cells.shape).cumsum(axis=-1)
    )
    return Counts(drawn.sum(axis=1), drawn[:, 0])


def outcome(truth: Counts, ends: Ints, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """True coverage, and whether the certificate is false, for walks that ended at `ends` (..., unit)."""
    cells = np.arange(ends.shape[-1]), ends
    served, errors = truth.served[cells] * (ends >= 0), truth.errors[cells] * (ends >= 0)
    return served.sum(axis=-1), (errors > alpha * served * (1 + 1e-12)).any(axis=-1)


def as_frame(rows: Rows) -> pd.DataFrame:
    group = pd.Categorical.from_codes(rows.group, rows.names)
    return pd.DataFrame({"group": group, "success": rows.success.astype(np.int8), **rows.signals})


@dataclass(frozen=True)
class Generator:
    """The paper's synthetic factors. The paper gives no constants; these are ours, and none was fitted.

    Group g has traffic in proportion to 1 (balanced) or 1 / (g + 1) (Zipf), and error rate
    expit(logit(error) + heterogeneity * z_g) with z_g standard normal. A row has a latent signal, normal
    with unit variance and a mean that is higher for a success by the regime's separation, cut into 200
    levels. Its confidence is the posterior of success given the signal, from the group's own error rate
    for the oracle and from `error` otherwise; an uninformative confidence is noise.
    """

    groups: int = 20
    traffic: str = "balanced"
    error: float = 0.15
    heterogeneity: float = 1.0
    score: str = "strong"
    seed: int = 0

    def __post_init__(self) -> None:
        probability("domain.error", self.error)
        whole("domain.seed", self.seed)
        if whole("domain.groups", self.groups, 1) > _MOST_GROUPS:
            raise InputError(f"domain.groups can be at most {_MOST_GROUPS:,}; got {self.groups:,}.")
        if not 0 <= self.heterogeneity <= 5:
            raise InputError(f"domain.heterogeneity must be from 0 to 5; got {self.heterogeneity}.")
        if self.traffic not in TRAFFIC:
            raise unknown("domain.traffic", self.traffic, TRAFFIC)
        if self.score not in SEPARATION:
            raise unknown("domain.score", self.score, SEPARATION)

    @property
    def shares(self) -> Floats:
        weights = 1 / np.arange(1, self.groups + 1) if self.traffic == "zipf" else np.ones(self.groups)
        return weights / weights.sum()

    @property
    def errors(self) -> Floats:
        spread = self.heterogeneity * stream(self.seed, "errors").standard_normal(self.groups)
        return special.expit(special.logit(self.error) + spread)

    def population(self) -> Population:
        gap, errors = SEPARATION[self.score], self.errors[:, None]
        signal = np.linspace(-3.5 - gap / 2, 3.5 + gap / 2, _LEVELS)
        edges = np.concatenate([[-np.inf], (signal[1:] + signal[:-1]) / 2, [np.inf]])
        wrong, right = np.diff(special.ndtr([edges + gap / 2, edges - gap / 2]))
        prior = errors if self.score == "oracle" else np.full_like(errors, self.error)
        confidence = special.expit((gap or 1.0) * signal - special.logit(prior))
        mass = self.shares[:, None] * np.array([errors * wrong, (1 - errors) * right])
        success, group, _ = np.indices(mass.shape).reshape(3, -1)
        names = tuple(f"g{index:0{len(str(self.groups - 1))}d}" for index in range(self.groups))
        atoms = Rows(names, group, success == 1, {"confidence": np.tile(confidence.ravel(), 2)})
        return Population(atoms, mass.ravel() / mass.sum())
