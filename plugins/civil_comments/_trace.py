"""Training the moderator and tracing the comments that it would block."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from harness.plugin import InputError, Note, Trace
from harness_plugins._recipes import TfidfRecipe, bundled_trace, fit_tfidf, wants_bundled
from harness_plugins.civil_comments._comments import SUBTYPES, draw_pool, read_comments
from harness_plugins.inference import (
    RunConfig,
    at_least,
    cached_rows,
    class_signals,
    content_digest,
    fingerprint,
    one_of,
)

_MODEL = "tfidf"
_TRAINING_SHARE = 0.6
_CHUNK = 512
_RECIPES = (TfidfRecipe(), TfidfRecipe(naive_bayes=True), TfidfRecipe(characters=True))
# Most toxic comments are insults: unweighted, the model would hardly ever name another subtype.
_SUBTYPE_RECIPE = TfidfRecipe(balanced=True, inverse_penalty=1.0)


@dataclass
class CivilCommentsConfig(RunConfig):
    """`model` can only be tfidf; giving it without `path` downloads the data.

    Attributes:
        pool_size: All toxic comments are kept, and others are sampled until there are this many.
        max_rows: Keep at most this many candidates, chosen at random.
        seed: Seeds the pool and its split.
    """

    pool_size: int = 300_000
    max_rows: int | None = None
    seed: int = 0

    def check(self) -> None:
        super().check()
        one_of(self, "model", [_MODEL])
        at_least(self, 1, "pool_size", "max_rows")
        at_least(self, 0, "seed")


def make_trace(config: CivilCommentsConfig) -> Trace:
    config.check()
    if wants_bundled(config, _MODEL):
        return bundled_trace(
            Path(__file__).with_name("civil_comments.parquet"), "paper_civil_comments", _MODEL
        )
    pool, pool_note = draw_pool(read_comments(config.path), config.pool_size, config.seed)
    cut = round(_TRAINING_SHARE * len(pool))
    train, held_out = pool[:cut], pool[cut:]
    if train["toxic"].nunique() < 2:
        raise InputError(
            "Training needs comments with toxicity from 0.5 up and below it. Give both kinds.",
            kind="one_class",
        )
    models = [fit_tfidf(recipe, train["text"].tolist(), train["toxic"].to_numpy()) for recipe in _RECIPES]
    typed = train[train["toxic"] & (train[list(SUBTYPES)].max(axis=1) > 0)]
    if typed.empty:
        raise InputError(
            f"No toxic training comment has a subtype. Fill in {', '.join(SUBTYPES)}.", kind="no_subtypes"
        )
    subtypes, targets = np.unique(typed[list(SUBTYPES)].idxmax(axis=1).to_numpy(), return_inverse=True)
    subtype_model = fit_tfidf(_SUBTYPE_RECIPE, typed["text"].tolist(), targets)

    texts = held_out["text"].tolist()

    def infer(positions: np.ndarray) -> pd.DataFrame:
        chunk = [texts[at] for at in positions]
        main, *auxiliaries = (model.predict(chunk) for model in models)
        group = subtypes[subtype_model.predict(chunk).argmax(axis=1)]
        return class_signals(main, auxiliaries=auxiliaries).assign(group=group)

    key = fingerprint(
        "civil_comments", 1, texts, subtypes, [content_digest(m.path) for m in (*models, subtype_model)]
    )
    done = cached_rows(key, len(texts), infer, config, chunk_size=_CHUNK)

    candidates = done.frame[done.frame["predicted"] == 1]
    if candidates.empty and not done.partial:
        raise InputError(f"None of the {len(texts):,} held-out comments is predicted toxic. Give more data.")
    # The pool is shuffled, so its first rows are a random sample.
    kept = candidates if done.partial else candidates.iloc[: config.max_rows]
    source = held_out.iloc[kept.index]
    signals = kept.drop(columns=["predicted", "group"])
    frame = pd.DataFrame(
        {"id": source.index.astype(str), "group": kept["group"], "success": source["toxic"].to_numpy(int)},
        index=kept.index,
    )
    notes = (
        *done.notes,
        Note(
            "model",
            f"Model: word TF-IDF logistic regression, trained on {len(train):,} comments. "
            "Auxiliary models: ComplementNB and character TF-IDF logistic regression.",
        ),
        Note("population", pool_note),
        Note(
            "candidates",
            f"Of {len(done.frame):,} held-out comments, the {len(candidates):,} predicted toxic are candidates"
            + (f"; {len(kept):,} of them were sampled." if len(kept) < len(candidates) else "."),
        ),
        Note("credit", "Data: Civil Comments (Borkan et al., 2019), CC0."),
    )
    return Trace(
        frame.join(signals).reset_index(drop=True),
        signals=list(signals),
        groups=subtypes.tolist(),
        notes=notes,
        provenance={"model": _MODEL, **done.provenance},
    )
