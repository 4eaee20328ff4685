"""Many requests at once, each cached by itself."""

import json
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

from harness.plugin import InputError, field, shown
from harness_plugins._endpoint._client import RESUME, Client, RequestError, address
from harness_plugins._endpoint._completion import Completion, read_completion, tokens_used
from harness_plugins._endpoint._config import EndpointConfig, json_setting
from harness_plugins.inference import cache_folder, cached_file, fingerprint, progress, say

# So many failures in a row are not down to the prompts.
PATIENCE = 8
_SET_ELSEWHERE = {
    "model": "Use domain.model.",
    "messages": "They come from the data.",
    "n": "Use domain.samples.",
    "stream": "Replies are read whole.",
}
# What to try when every request fails, by the words of the server's error or by its status.
_FIXES = {
    "logprob": "Add domain.logprobs=false, and domain.samples=4 for a signal in their place.",
    "max_completion_tokens": "Add max_tokens:null to domain.request, and keep what else it holds.",
    "temperature": "Add temperature:null to domain.request, and keep what else it holds.",
}
_FIXES_BY_STATUS = {
    0: "Check domain.base_url and that the server is running. If it is slow, raise domain.timeout.",
    403: "Check that the key may use domain.model.",
    404: "Check domain.model, and that domain.base_url ends as the server's manual says, often in /v1.",
    429: "Check the account's quota, or lower domain.concurrency.",
}


def ask(
    config: EndpointConfig, questions: Sequence[Mapping[str, Any]], samples: int, temperature: float
) -> list[list[Completion]]:
    """For each question, its completion at temperature 0 and then its samples.

    A question is the part of a request that differs between domains: the model, the messages, the tools.
    Samples are requests of their own, since many servers reject `n`.
    """
    extra = json_setting("request", config.request)
    for name in sorted(extra.keys() & _SET_ELSEWHERE.keys()):
        raise InputError(f"domain.request cannot set {name}. {_SET_ELSEWHERE[name]}", kind="reserved_field")
    first = {"temperature": 0, "logprobs": config.logprobs or None} | extra
    later = extra | {"logprobs": None, "top_logprobs": None}
    if extra.get("temperature", 0) is not None:
        later["temperature"] = temperature
    # With one seed, a server would give the same sample every time.
    seed = extra["seed"] if type(extra.get("seed")) is int else -1
    rest = [later | {"seed": seed + n} if seed >= 0 else later for n in range(1, samples + 1)]
    bodies = [
        {name: value for name, value in {**question, **settings}.items() if value is not None}
        for question in questions
        for settings in (first, *rest)
    ]
    completions = _completions(config, bodies)
    return [completions[at : at + samples + 1] for at in range(0, len(bodies), samples + 1)]


def _completions(config: EndpointConfig, bodies: Sequence[Mapping[str, Any]]) -> list[Completion]:
    names = _cache_names(address(config), bodies)
    root = cache_folder()
    found = {name: completion for name in names if (completion := _cached(root / name))}
    missing = [(name, body) for name, body in zip(names, bodies, strict=True) if name not in found]
    # In a file's own order, a run of overlong prompts would look like an endpoint that is down.
    random.Random(0).shuffle(missing)
    fresh: dict[str, Completion] = {}
    try:
        if missing:
            _fetch_all(config, missing, len(found), fresh)
    finally:
        if fresh or not missing:
            asked, written = tokens_used(fresh.values())
            say(
                f"This run made {len(fresh):,} requests, for {asked:,} prompt and {written:,} completion "
                f"tokens. {len(found):,} more were in the cache."
            )
    found |= fresh
    return [found[name] for name in names]


def _cache_names(url: str, bodies: Sequence[Mapping[str, Any]]) -> list[str]:
    """Equal requests are numbered apart: rows that shared one random reply would not be independent."""
    seen: Counter[str] = Counter()
    names = []
    for body in bodies:
        # As text, since the order of a schema's keys changes what the model writes.
        key = fingerprint("chat", 1, url, json.dumps(body))
        names.append(f"chat/{key[:2]}/{key}-{seen[key]}.json")
        seen[key] += 1
    return names


def _cached(path: Path) -> Completion | None:
    """A damaged file is removed, and so asked for again."""
    with suppress(OSError):
        with suppress(ValueError, RecursionError):
            if (completion := read_completion(json.loads(path.read_bytes()))).problem is None:
                return completion
        path.unlink()
    return None


def _fetch_all(
    config: EndpointConfig,
    missing: Sequence[tuple[str, Mapping[str, Any]]],
    cached: int,
    fresh: dict[str, Completion],
) -> None:
    """Fill `fresh`, which keeps what was paid for if this is interrupted."""
    outages, works = 0, cached > 0
    with (
        closing(Client(config)) as client,
        # Unlike an executor's, these threads do not keep an interrupted run waiting for a slow reply.
        ThreadPool(min(config.concurrency, len(missing))) as pool,
        progress("Asking the model", cached + len(missing), cached) as advance,
    ):
        for name, outcome in pool.imap(partial(_fetch, client), missing):
            advance(1)
            if isinstance(outcome, Completion):
                fresh[name], outages, works = outcome, 0, True
                continue
            fresh[name], outages = Completion(problem=str(outcome)), outages + 1 if outcome.outage else 0
            cause = shown(outcome, 300)
            if not works and len(fresh) == min(PATIENCE, len(missing)):
                raise InputError(
                    f"The first {len(fresh)} requests to {address(config)} all failed: {cause}. {_fix(outcome)}",
                    kind="first_requests_failed",
                )
            if outages >= PATIENCE and len(missing) - len(fresh) > config.concurrency:
                raise InputError(
                    f"{address(config)} has stopped answering: {outages} requests in a row failed with {cause}. "
                    f"{_fix(outcome)} {RESUME}",
                    kind="endpoint_stopped",
                )


def _fix(error: RequestError) -> str:
    usual = _FIXES_BY_STATUS.get(
        error.status, "Check domain.base_url and domain.model, and the server's log."
    )
    return next((fix for words, fix in _FIXES.items() if words in str(error)), usual)


def _fetch(client: Client, request: tuple[str, Mapping[str, Any]]) -> tuple[str, Completion | RequestError]:
    name, body = request
    client.check_running()
    try:
        path = cached_file(name, lambda to: to.write_text(_stored(client.complete(body)), encoding="ascii"))
    except RequestError as error:
        return name, error
    except (InputError, OSError) as error:
        # Here, since the results are taken in order: others would go on paying behind one slow reply.
        raise client.stop(
            f"{error} No more requests were sent, since their replies could not be kept. Make room, or set "
            f"HARNESS_CACHE to a copy of the cache elsewhere. {RESUME}"
        ) from None
    return name, _cached(path) or RequestError("its file in the cache could not be read")


def _stored(completion: dict[str, Any]) -> str:
    """Without the runners-up of each token, which llama.cpp sends unasked and are most of a reply."""
    for choice in completion["choices"]:
        entries = field(choice, "logprobs.content")
        for entry in entries if isinstance(entries, list) else ():
            if isinstance(entry, dict):
                entry.pop("top_logprobs", None)
    return json.dumps({name: completion.get(name) for name in ("model", "usage", "choices", "unsupported")})
