"""Leaving out attempts that have no outcome, without favouring the questions that rarely finish."""

import hashlib
from collections.abc import Sequence

from harness.plugin import Note


def kept_attempts(
    ids: Sequence[str], clusters: Sequence[str], finished: Sequence[bool]
) -> tuple[list[bool], list[Note]]:
    """Which attempts stay, and a note if some finished ones do not.

    A cluster counts through one attempt drawn from all of its attempts, and gives nothing if that one did not
    finish. The certifier sees only what stays, so the first half of its draw is made here, by a hash of the
    ids: a cluster stays with probability finished / attempts.
    """
    drawn: dict[str, tuple[bytes, bool]] = {}
    for key, cluster, done in zip(ids, clusters, finished, strict=True):
        ticket = (hashlib.sha256(key.encode(errors="backslashreplace")).digest(), done)
        drawn[cluster] = min(drawn.get(cluster, ticket), ticket)
    kept = [done and drawn[cluster][1] for cluster, done in zip(clusters, finished, strict=True)]
    if not (lost := sum(finished) - sum(kept)):
        return kept, []
    why = "their question counts through one attempt, drawn before looking at which finished"
    text = f"{lost:,} finished rows are left out too: {why}, and that one has no outcome."
    return kept, [Note("attempts_dropped", text)]
