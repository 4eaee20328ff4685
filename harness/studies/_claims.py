"""A study's findings, and the rule by which each is held against the paper's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from scipy import special

from harness.report._plots import Panel
from harness.report._text import Table
from harness.stats._binomial import binomial_cdf

TIE = 1e-12
RULE = (
    "An effect is a difference in coverage, with its 95% interval. It 'agrees' if the interval lies on the "
    "paper's side of zero, 'differs' if it lies on the other, and is 'unclear' if it holds zero. The verdict "
    "is about direction, not size. A figure with no verdict only describes."
)


@dataclass(frozen=True)
class Claim:
    """One of the paper's figures beside ours. `value` is ours as a number, where it is one."""

    claim: str
    paper: str
    ours: str
    verdict: str = ""
    value: float | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    claims: Sequence[Claim]
    method: str
    tables: Sequence[Table] = ()
    panels: Sequence[Panel] = ()
    caption: str = ""


@dataclass(frozen=True)
class Effect:
    """Paired differences. `margin` is half of the mean's 95% interval; the rest describes configurations."""

    mean: float
    margin: float
    median: float
    wins: int
    ties: int
    losses: int

    @property
    def record(self) -> str:
        return f"{self.wins}/{self.ties}/{self.losses}"

    def __str__(self) -> str:
        return f"{self.mean:+.4f}" + (f" ± {self.margin:.4f}" if math.isfinite(self.margin) else "")

    def claim(self, text: str, paper: float | None, record: str = "") -> Claim:
        """Beside the paper's mean, if it has one, and its wins/ties/losses, if it gives them."""
        ours = f"{self} ({self.record})" if record else str(self)
        if paper is None:
            return Claim(text, "-", ours, "", self.mean)
        theirs = f"{paper:+g}" + (f" ({record})" if record else "")
        return Claim(text, theirs, ours, self.verdict(paper), self.mean)

    def verdict(self, sign: float) -> str:
        return verdict(self.mean * sign > 0) if abs(self.mean) > max(self.margin, TIE) else "unclear"


def effect(differences: pd.Series, replicate: str, nested: bool = True) -> Effect:
    """Summarise differences whose index level `replicate` names the independent draws.

    Differences that share a replicate may be correlated, so the variance is that of the replicates' totals.
    With `nested`, a configuration's replicates are averaged before it counts as a win, tie or loss.
    """
    mean = float(differences.mean())
    totals = (differences - mean).groupby(level=replicate).sum()
    margin = math.inf
    if (n := len(totals)) > 1:
        error = math.sqrt((totals**2).sum() * n / (n - 1)) / len(differences)
        margin = float(special.stdtrit(n - 1, 0.975)) * error
    others = [name for name in differences.index.names if name != replicate]
    each = differences.groupby(level=others).mean() if nested and others else differences
    wins, losses = int((each > TIE).sum()), int((each < -TIE).sum())
    return Effect(mean, margin, float(each.median()), wins, len(each) - wins - losses, losses)


def figure(text: str, paper: str, value: float, holds: bool | None = None, form: str = ".4f") -> Claim:
    """A claim about one number. `holds` says whether ours bears out what the paper concludes from its own."""
    return Claim(text, paper, format(value, form), verdict(holds), float(value))


def least_excess(rate: pd.Series, certificates: pd.Series, delta: pd.Series | float) -> tuple[float, bool]:
    """The least p-value for a false-certificate rate above delta, and whether it clears 0.05 by Bonferroni.

    Given the plans, certificates are independent and each is false with probability at most delta.
    """
    least = float((1 - binomial_cdf((rate * certificates).round() - 1, certificates, delta)).min())
    return least, least > 0.05 / len(rate)


def verdict(holds: bool | None) -> str:
    return "" if holds is None else "agrees" if holds else "differs"


def effect_table(title: str, effects: Sequence[tuple[str, Effect]]) -> Table:
    rows = [(name, str(each), each.median, each.record) for name, each in effects]
    return Table(("comparison", "mean", "median", "wins/ties/losses"), rows, title)


def slashed(values: Sequence[float] | pd.Series, form: str = ".3f") -> str:
    return " / ".join(format(value, form) for value in values)
