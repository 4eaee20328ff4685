"""The `synthetic` domain: the paper's generator, whose true rates are known."""

from dataclasses import asdict, dataclass

from harness._checks import whole
from harness.plugin import Domain, InputError, Trace, hookimpl
from harness.studies._population import Generator, as_frame
from harness.trace._split import stream

_MOST_ROWS = 100_000_000


@dataclass
class _Config:
    rows: int = 5000
    groups: int = Generator.groups
    traffic: str = Generator.traffic
    error: float = Generator.error
    heterogeneity: float = Generator.heterogeneity
    score: str = Generator.score
    # The seed fixes the population; the sample chooses one draw of rows from it.
    seed: int = 0
    sample: int = 0


def _make_trace(config: _Config) -> Trace:
    if whole("domain.rows", config.rows, 1) > _MOST_ROWS:
        raise InputError(f"domain.rows can be at most {_MOST_ROWS:,}; got {config.rows:,}.")
    generator = Generator(
        config.groups, config.traffic, config.error, config.heterogeneity, config.score, config.seed
    )
    population = generator.population()
    names = population.atoms.names
    rows = population.draw(config.rows, stream(whole("domain.sample", config.sample), f"rows {config.seed}"))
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


@hookimpl
def harness_domains() -> list[Domain]:
    return [Domain("synthetic", _Config, _make_trace, "The paper's generator, with its true rates.")]
