"""The paper's synthetic populations, and traces drawn from them."""

from dataclasses import asdict, dataclass

import numpy as np
from scipy import special

from harness._checks import probability, whole
from harness._errors import InputError, unknown
from harness._types import Floats
from harness.design._population import Population, as_frame
from harness.trace._rows import Rows
from harness.trace._split import random_for
from harness.trace._trace import Trace

TRAFFIC = ("balanced", "zipf")
# How many standard deviations of the latent signal lie between a success and a failure.
SEPARATION = {"oracle": 3.0, "strong": 2.0, "weak": 0.6, "uninformative": 0.0}
_LEVELS = 200
_MOST_GROUPS = 10_000
_MOST_ROWS = 100_000_000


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
        spread = self.heterogeneity * random_for(self.seed, "errors").standard_normal(self.groups)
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


@dataclass
class SyntheticConfig:
    """The keys of `domain=synthetic`; see docs/configuration.md."""

    rows: int = 5000
    groups: int = Generator.groups
    traffic: str = Generator.traffic
    error: float = Generator.error
    heterogeneity: float = Generator.heterogeneity
    score: str = Generator.score
    # The seed fixes the population; the sample chooses one draw of rows from it.
    seed: int = 0
    sample: int = 0


def synthetic_trace(config: SyntheticConfig) -> Trace:
    """Rows whose true error is known: it is in the column `true_error`, and by group in the provenance."""
    if whole("domain.rows", config.rows, 1) > _MOST_ROWS:
        raise InputError(f"domain.rows can be at most {_MOST_ROWS:,}; got {config.rows:,}.")
    generator = Generator(
        config.groups, config.traffic, config.error, config.heterogeneity, config.score, config.seed
    )
    population = generator.population()
    names = population.atoms.names
    rows = population.draw(
        config.rows, random_for(whole("domain.sample", config.sample), f"rows {config.seed}")
    )
    frame = as_frame(rows)
    # Atoms come as all the failures, then all the successes, in the same order.
    wrong, right = population.mass.reshape(2, -1)
    truth = as_frame(population.atoms).iloc[: wrong.size].assign(true_error=wrong / (wrong + right))
    frame = frame.merge(truth.drop(columns="success").drop_duplicates(["group", "confidence"]), how="left")
    rates = zip(names, generator.shares.tolist(), generator.errors.tolist(), strict=True)
    return Trace(
        frame,
        signals=["confidence"],
        groups=names,
        notes=[f"Synthetic rows: {config.groups} groups, {config.traffic} traffic, {config.score} score."],
        provenance={
            "generator": asdict(config),
            "true_rates": {name: {"share": share, "error": error} for name, share, error in rates},
        },
    )
