"""Recommendation on MovieLens: will the user like a film that the model would recommend?"""

from harness.plugin import Domain, hookimpl
from harness_plugins.movielens._config import MovieLensConfig
from harness_plugins.movielens._trace import make_trace


@hookimpl
def harness_domains() -> list[Domain]:
    summary = "Films that matrix factorisation would recommend, by genre (non-commercial data)"
    return [Domain("movielens", MovieLensConfig, make_trace, summary)]
