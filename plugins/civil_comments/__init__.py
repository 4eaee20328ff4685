"""Comment moderation: may a comment that is predicted toxic be blocked without review?"""

from harness.plugin import Domain, hookimpl
from harness_plugins.civil_comments._trace import CivilCommentsConfig, make_trace


@hookimpl
def harness_domains() -> list[Domain]:
    summary = "Comments that a TF-IDF classifier would block, by predicted kind of toxicity"
    return [Domain("civil_comments", CivilCommentsConfig, make_trace, summary)]
