"""What a person should know about the replies: which gave no answer, and which signals they lack."""

from collections.abc import Iterator

import pandas as pd

from harness.plugin import shown
from harness_plugins._endpoint import ANSWERED, EMPTY, FAILED, REFUSED, TRUNCATED
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._judges import NO_ANSWER
from harness_plugins.chat._reading import stated_confidence

# Below this many rows, a weak model could really miss every label.
_ENOUGH_ROWS = 20
_ABSTAIN = "missing_signal=abstain"


def status_notes(frame: pd.DataFrame, config: ChatConfig) -> Iterator[str]:
    counts = frame["status"].value_counts()
    failed, refused, truncated, empty = (
        int(counts.get(name, 0)) for name in (FAILED, REFUSED, TRUNCATED, EMPTY)
    )
    if not (withheld := refused + truncated + empty) and not failed:
        return
    first = frame["id"][frame["status"] != ANSWERED].iloc[0]
    yield (
        f"{failed + withheld:,} of {len(frame):,} rows have no answer: {failed:,} failed, {refused:,} refused, "
        f"{truncated:,} truncated, {empty:,} empty. The first is {shown(first)}. A gate never serves such a row."
    )
    again = "Add their completions to domain.responses." if config.responses else "The next run asks again."
    if failed:
        yield f"Failed requests count as errors at every threshold. {again}" if "success" in frame else again
    if "success" in frame and (apart := ((frame["status"] == FAILED) & (frame["group"] == NO_ANSWER)).sum()):
        yield (
            f"Warning: the groups come from the answers, so {apart:,} failed requests count against "
            f"{shown(NO_ANSWER)} and no other group. The guarantee then holds only if such requests fail when "
            "serving too. Complete them, or count them against all answers with domain.group=''."
        )
    if withheld and "success" in frame and config.unanswered == "failure":
        yield (
            "Refused, truncated and empty replies count as errors at every threshold. To count them as "
            f"traffic that is not served, add domain.unanswered=abstain {_ABSTAIN}."
        )
    if truncated and not config.responses:
        yield f"Replies are cut off at domain.max_tokens={config.max_tokens}. Raise it to let more of them finish."


def answer_notes(answered: pd.DataFrame, config: ChatConfig) -> Iterator[str]:
    if len(unreadable := answered[answered["parse_valid"] == 0]):
        first = unreadable.iloc[0]
        yield (
            f"{len(unreadable):,} of {len(answered):,} replies hold no answer that can be read, and are wrong "
            f"whatever the label. The first, {shown(first['id'])}, is {shown(first['reply'], 160)}."
        )
    if "success" in answered:
        labelled = answered[answered["success"].notna()]
        if len(labelled) >= _ENOUGH_ROWS and not labelled["success"].any():
            first = labelled.iloc[0]
            yield (
                f"No answer matches its label: {shown(first['id'])} has the reply {shown(first['reply'])} and "
                f"the label {shown(first['label'])}. Check domain.label and domain.judge."
            )
    some = answered["reply"].head(100)
    if not config.stated_confidence and 2 * sum(
        stated_confidence(text)[1] is not None for text in some
    ) > len(some):
        yield "The replies state a confidence. Add domain.stated_confidence=true to read it apart from the answer."


def signal_notes(answered: pd.DataFrame, signals: list[str], config: ChatConfig) -> Iterator[str]:
    others = {"sample_agreement", "stated_confidence"} & set(signals)
    if "mean_logprob" not in signals and (config.logprobs or not others):
        sampling = "record several choices a request (n=5)" if config.responses else "add domain.samples=4"
        yield "The answers have no log-probabilities, as is common for tool calls and hosted models. " + (
            f"In their place the score uses {' and '.join(sorted(others))}."
            if others
            else f"Without them the gate can barely tell answers apart. In their place, {sampling} for agreement "
            "among samples, or ask for a confidence in the prompt and add domain.stated_confidence=true."
        )
    if config.stated_confidence and "stated_confidence" not in signals:
        yield 'No reply states a confidence. Ask for a last line such as "Confidence: 85%", or a JSON key "confidence".'
    kinds = {
        "mean_logprob": "log-probabilities",
        "sample_agreement": "samples",
        "stated_confidence": "stated confidence",
    }
    for name, kind in kinds.items():
        if name in signals and (lacking := int(answered[name].isna().sum())):
            yield (
                f"{lacking:,} of {len(answered):,} answers have no {kind}. Certify with {_ABSTAIN}, so that such "
                "answers are never served, or choose other signals with signals=[...]."
            )
