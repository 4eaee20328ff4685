"""A third-party domain: logistic regression on the digit images that ship with scikit-learn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness.plugin import Domain, InputError, Trace, hookimpl


@dataclass
class Config:
    training_rows: int = 150
    seed: int = 0


def make_trace(config: Config) -> Trace:
    # Imported here, because every run of the harness loads every plugin.
    from sklearn.datasets import load_digits
    from sklearn.linear_model import LogisticRegression

    if not 50 <= config.training_rows <= 1500:
        raise InputError(f"domain.training_rows must be from 50 to 1500; got {config.training_rows}.")
    images, labels = load_digits(return_X_y=True)
    order = np.random.default_rng(config.seed).permutation(len(labels))
    train, rest = np.split(order, [config.training_rows])
    model = LogisticRegression(max_iter=1000).fit(images[train] / 16, labels[train])
    chances = model.predict_proba(images[rest] / 16)
    predicted = model.classes_[chances.argmax(axis=1)]
    # The group is the prediction, since the true digit is not known when serving.
    columns = {
        "id": rest,
        "group": predicted,
        "success": predicted == labels[rest],
        "confidence": chances.max(axis=1),
    }
    return Trace(
        pd.DataFrame(columns),
        groups=list("0123456789"),
        notes=[f"Logistic regression, trained on {config.training_rows} other images."],
    )


DIGITS = Domain("digits", Config, make_trace, "A digit classifier (the example plugin).")


@hookimpl
def harness_domains() -> list[Domain]:
    return [DIGITS]
