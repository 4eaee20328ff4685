"""What a person should know about the replies: which gave no answer, and which signals they lack."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from harness.plugin import Key, Note, Severity, shown
from harness_plugins._endpoint import ANSWERED, EMPTY, FAILED, LENGTH, REFUSED, TRUNCATED, Reply, json_setting
from harness_plugins._keys import domain_key
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._judges import NO_ANSWER
from harness_plugins.chat._reading import stated_confidence

# Below this many rows, a weak model could really miss every label.
_ENOUGH_ROWS = 20
_ABSTAIN = Key("missing_signal", "abstain")
_STATED = domain_key("stated_confidence", True)
_SIGNAL_WORDS = {
    "mean_logprob": "log-probabilities",
    "sample_agreement": "samples",
    "stated_confidence": "stated confidence",
}


def status_notes(frame: pd.DataFrame, config: ChatConfig) -> Iterator[Note]:
    status = frame["status"]
    if not (unanswered := status != ANSWERED).any():
        return
    counts = ", ".join(f"{(status == name).sum():,} {name}" for name in (FAILED, REFUSED, TRUNCATED, EMPTY))
    yield Note(
        "rows_unanswered",
        f"{unanswered.sum():,} of {len(frame):,} rows have no answer: {counts}. The first is "
        f"{shown(frame['id'][unanswered].iloc[0])}. A gate never serves such a row.",
    )
    if (failed := status == FAILED).any():
        again = ("Add their completions to ", domain_key("responses"), ".")
        fix = again if config.responses else ("The next run asks again.",)
        yield Note("failed_are_errors", "Failed requests count as errors at every threshold. ", *fix)
    if apart := (failed & (frame["group"] == NO_ANSWER)).sum():
        yield Note(
            "failed_in_no_group",
            f"The groups come from the answers, so {apart:,} failed requests count against {shown(NO_ANSWER)} "
            "and no other group. The guarantee then holds only if such requests fail when serving too. "
            "Complete them, or count them against all answers with ",
            domain_key("group", ""),
            ".",
            severity=Severity.FOREMOST,
        )
    if (unanswered & ~failed).any() and config.unanswered == "failure":
        yield Note(
            "unanswered_are_errors",
            "Refused, truncated and empty replies count as errors at every threshold. To count them as "
            "traffic that is not served, add ",
            *(domain_key("unanswered", "abstain"), " and ", _ABSTAIN, "."),
        )


def ending_notes(cut: Sequence[Reply], rows: int, config: ChatConfig) -> Iterator[Note]:
    """`cut` are the replies that count as truncated."""
    endings = Counter(reply.ending for reply in cut)
    request = json_setting("request", config.request)
    own_limit = bool(request.keys() & {"max_tokens", "max_completion_tokens"})
    if own_limit and config.max_tokens != ChatConfig.max_tokens:
        key = domain_key("max_tokens")
        yield Note("limit_ignored", key, " has no effect, since ", domain_key("request"), " sets the limit.")
    if at_limit := endings.pop(LENGTH, 0):
        limit = domain_key("request") if own_limit else domain_key("max_tokens", config.max_tokens)
        parts: list[str | Key] = (
            [] if config.responses else [" Raise it, now ", limit, ", to let more of them finish."]
        )
        if at_limit == rows:
            parts += [" If they are meant to end there, add ", domain_key("finish_reasons", [LENGTH]), "."]
        yield Note("replies_at_limit", f"{at_limit:,} replies were cut off at their limit on tokens.", *parts)
    if endings:
        yield Note(
            "unknown_finish_reason",
            f"{endings.total():,} replies count as truncated, since their finish reason is not that of a whole "
            f"answer: {', '.join(shown('null' if x == 'none' else x) for x, _ in endings.most_common(3))}. "
            "If your server ends whole answers so, list it in ",
            domain_key("finish_reasons"),
            ".",
        )


def answer_notes(answered: pd.DataFrame, config: ChatConfig) -> Iterator[Note]:
    if len(unreadable := answered[answered["parse_valid"] == 0]):
        first = unreadable.iloc[0]
        calls = config.tools or config.judge == "tools"
        yield Note(
            "answers_unreadable",
            f"{len(unreadable):,} of {len(answered):,} replies hold no answer that can be read, and are wrong "
            f"whatever the label. The first, {shown(first['id'])}, is {shown(first['reply'], 160)}.",
            " If that is the model's own form of a call, turn on the server's parser for it."
            if calls
            else "",
            severity=Severity.WARNING if 2 * len(unreadable) > len(answered) else Severity.NOTICE,
        )
    labelled = answered[answered["success"].notna()] if "success" in answered else answered[:0]
    if len(labelled) >= _ENOUGH_ROWS and not labelled["success"].any():
        first = labelled.iloc[0]
        yield Note(
            "no_answer_right",
            f"No answer matches its label: {shown(first['id'])} has the reply {shown(first['reply'])} and "
            f"the label {shown(first['label'])}. Check ",
            *(domain_key("label"), " and ", domain_key("judge"), "."),
            severity=Severity.WARNING,
        )
    stating = [stated_confidence(text)[1] is not None for text in answered["reply"].head(100)]
    if not config.stated_confidence and 2 * sum(stating) > len(stating):
        yield Note("confidence_stated", "The replies state a confidence. Add ", _STATED, " to read it apart.")


def signal_notes(
    answered: pd.DataFrame, signals: list[str], partial: int, config: ChatConfig
) -> Iterator[Note]:
    """`partial` counts the answers that have log-probabilities, but not for all of their text."""
    if partial:
        yield Note(
            "logprobs_partial",
            f"In {partial:,} of {len(answered):,} answers the log-probabilities cover only part of the text, or "
            "other text, and are not used.",
        )
    others = sorted({"sample_agreement", "stated_confidence"} & set(signals))
    if "mean_logprob" not in signals and (config.logprobs or not others):
        sampling = "several choices a request (n=5)" if config.responses else domain_key("samples", 4)
        advice = (
            "Without them the gate can barely tell answers apart. In their place, use ",
            *(
                sampling,
                " for agreement among samples, or ask for a confidence in the prompt and add ",
                _STATED,
            ),
        )
        yield Note(
            "no_logprobs",
            "The answers have no log-probabilities, as is common for tool calls and hosted models. ",
            *([f"In their place the score uses {' and '.join(others)}"] if others else advice),
            ".",
        )
    if config.stated_confidence and "stated_confidence" not in signals:
        how = 'Ask for a last line such as "Confidence: 85%", or a JSON key "confidence".'
        yield Note("no_stated_confidence", f"No reply states a confidence. {how}")
    for name, words in _SIGNAL_WORDS.items():
        if name in signals and (lacking := int(answered[name].isna().sum())):
            yield Note(
                "signal_lacking",
                f"{lacking:,} of {len(answered):,} answers have no {words}. Certify with ",
                *(
                    _ABSTAIN,
                    ", so that such answers are never served, or choose others with ",
                    Key("signals"),
                    ".",
                ),
            )
