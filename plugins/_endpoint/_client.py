"""One request to the endpoint, tried again while its failure may pass. Nothing else touches the network."""

import email.utils
import ipaddress
import json
import os
import random
import re
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from harness.plugin import InputError, require, shown
from harness_plugins._endpoint._completion import read_completion
from harness_plugins._endpoint._config import KEY_VARIABLE, EndpointConfig, json_setting
from harness_plugins._endpoint._formats import as_chat_completion, error_text

FIRST_DELAY = 0.5
LONGEST_DELAY = 30.0
LONGEST_RETRY_AFTER = 300.0
# Seconds to wait out a rate limit that does not say how long it lasts. Most are by the minute.
RATE_WINDOW = 70.0
RESUME = "The answers so far are cached, so the same command resumes."
# Local servers take stand-in keys such as EMPTY, which a right answer may well contain.
_SHORTEST_SECRET = 12
# The fields that we add to a request and that reasoning models reject, by the words that say so.
_UNSUPPORTED = re.compile(
    r"unsupported|not support|not allowed|not enabled|only the default|unknown name", re.I
)
_OUR_FIELDS = {"max_tokens": "max_completion_tokens", "logprobs": "logprob", "temperature": "temperature"}
_BAD_KEY = re.compile(
    r"(invalid|incorrect|valid|missing)[ _]api[ _]key|api[ _]key[ _](not valid|invalid|expired)", re.I
)
# No wait helps an account without credit, or a request that is larger than the limit.
_LASTING = re.compile(r"insufficient_quota|request too large", re.I)


class RequestError(Exception):
    """A request got no completion. `status` is the HTTP status, if a response came."""

    def __init__(self, problem: str, status: int = 0, *, retry: bool = True, outage: bool = False) -> None:
        super().__init__(problem)
        self.status, self.retry = status, retry
        # Whether the fault is the endpoint's or the account's, whatever was asked.
        self.outage = outage or status in (402, 403, 404, 429, 502, 503)


def address(config: EndpointConfig) -> str:
    # Given None, the client would fall back on OPENAI_BASE_URL and then on OpenAI's own host.
    if not config.base_url:
        raise InputError("Nothing is sent without domain.base_url. Add it.")
    return config.base_url.rstrip("/").removesuffix("/chat/completions")


class Client:
    """Shared by the threads, so that one `Retry-After` holds them all back."""

    def __init__(self, config: EndpointConfig) -> None:
        require("openai", extra="chat")
        import openai

        self._config, self._url = config, address(config)
        self._key = os.environ.get(config.api_key_env, "").strip() if config.api_key_env else ""
        if not (self._key.isascii() and self._key.isprintable()):
            raise InputError(
                f"The key in {config.api_key_env} has a character that no key has. Set it again."
            )
        unsent = [] if self._key else ["Authorization"]
        if not config.api_key_env:
            # The client fills these in from the OPENAI_* variables.
            custom = re.findall(r"^\s*([^:\n]+?)\s*:", os.environ.get("OPENAI_CUSTOM_HEADERS", ""), re.M)
            unsent += ["OpenAI-Organization", "OpenAI-Project", *custom]
        self._headers: dict[str, Any] = {name: openai.Omit() for name in unsent}
        self._ours = [name for name in _OUR_FIELDS if name not in json_setting("request", config.request)]
        self._unsupported: frozenset[str] = frozenset()
        self._limited_since: float | None = None
        self._stopped, self._lock, self._quiet_until = threading.Event(), threading.Lock(), 0.0
        self._why_stopped = "The run was stopped."
        self._client = openai.OpenAI(
            base_url=self._url,
            api_key=self._key or "none",
            timeout=openai.Timeout(config.timeout, connect=min(config.timeout, 10)),
            # The client's own retries hold back one thread only, and give up on a long Retry-After.
            max_retries=0,
            # A redirect, or a proxy for a server on this machine, would take the prompts to another host.
            http_client=openai.DefaultHttpxClient(follow_redirects=False, trust_env=not _is_local(self._url)),
        )

    def close(self) -> None:
        self._stopped.set()
        self._client.close()

    def stop(self, why: str) -> InputError:
        """No thread sends anything after this. The first reason stands."""
        with self._lock:
            if not self._stopped.is_set():
                self._why_stopped = why
                self._stopped.set()
        return InputError(self._why_stopped, kind="endpoint_refused")

    def check_running(self) -> None:
        if self._stopped.is_set():
            raise InputError(self._why_stopped)

    def complete(self, body: Mapping[str, Any]) -> dict[str, Any]:
        """The completion's JSON. Raises `RequestError`, or `InputError` if no request can succeed."""
        delay, tries = FIRST_DELAY, 0
        while True:
            unsupported = self._unsupported & body.keys()
            sent = {name: value for name, value in body.items() if name not in unsupported}
            if "max_tokens" in unsupported:
                sent.setdefault("max_completion_tokens", body["max_tokens"])
            try:
                completion, self._limited_since = self._send(sent), None
                return completion | {"unsupported": sorted(unsupported)}
            except RequestError as error:
                if self._learns_from(error, sent):
                    continue
                tries += 1
                if not error.retry or (tries > self._config.retries and not self._may_pass(error)):
                    raise
            self._stopped.wait(delay * random.uniform(0.75, 1))
            delay = min(2 * delay, LONGEST_DELAY)

    def _learns_from(self, error: RequestError, sent: Mapping[str, Any]) -> bool:
        """Whether the endpoint rejects a field that we added. No later request has it."""
        rejected = error.status in (400, 403, 422) and _UNSUPPORTED.search(str(error))
        names = [x for x in self._ours if rejected and x in sent and _OUR_FIELDS[x] in str(error).lower()]
        with self._lock:
            self._unsupported |= {*names[:1]}
        return bool(names)

    def _may_pass(self, error: RequestError) -> bool:
        """Whether this is a rate limit, and some request has got through within its window."""
        since = self._limited_since or time.monotonic()
        return error.status == 429 and self._config.retries > 0 and time.monotonic() - since < RATE_WINDOW

    def _send(self, body: Mapping[str, Any]) -> dict[str, Any]:
        import openai

        while (left := self._quiet_until - time.monotonic()) > 0 and not self._stopped.wait(left):
            pass
        self.check_running()
        try:
            response = self._client.chat.completions.with_raw_response.create(
                model=body["model"], messages=[], extra_body=body, extra_headers=self._headers
            )
        except openai.APITimeoutError:
            raise RequestError(f"timed out after {self._config.timeout:g} s") from None
        except openai.APIConnectionError as error:
            raise RequestError(self._hidden(f"no connection: {error.__cause__}"), outage=True) from None
        except openai.APIStatusError as error:
            status, content = error.status_code, self._json(error.response.content)
            if (
                status in (400, 403, 451)
                and (refusal := as_chat_completion(content))
                and "choices" not in content
            ):
                return refusal
            raise self._rejection(status, error.response.headers, error.body) from None
        except ValueError:
            raise RequestError("the request holds NaN or half of a character", retry=False) from None
        if (completion := self._json(response.content)) is None:
            raise RequestError("the reply is not JSON")
        if (problem := read_completion(completion).problem) is not None:
            raise RequestError(self._hidden(problem))
        return as_chat_completion(completion) or {}

    def _json(self, content: bytes) -> Any:
        text = content.decode(errors="replace")
        with suppress(ValueError, RecursionError):
            return json.loads(self._hidden(text) if len(self._key) >= _SHORTEST_SECRET else text)
        return None

    def _rejection(self, status: int, headers: Mapping[str, str], body: object) -> Exception:
        if 300 <= status < 400:
            return self.stop(
                f"{self._url} redirects elsewhere (HTTP {status}), and redirects are not followed. "
                "Set domain.base_url to the endpoint's final address."
            )
        if status == 401 or (status in (400, 403) and _BAD_KEY.search(error_text(body)[:120])):
            # The server's words are left out, since they often quote part of the key.
            variable = self._config.api_key_env or KEY_VARIABLE
            return self.stop(
                f"{self._url} {'rejected the key' if self._key else 'needs a key'} (HTTP {status}). Put its key "
                f"in the environment variable {variable}, or name another variable with domain.api_key_env."
            )
        problem = self._hidden(f"HTTP {status}: {error_text(body)}".removesuffix(": "))
        retry = (status in (408, 409, 429) or status >= 500) and not _LASTING.search(str(body))
        if retry and (wait := retry_after(headers)) > 0:
            if wait > LONGEST_RETRY_AFTER:
                return self.stop(
                    f"{self._url} asks for no requests in the next {wait:,.0f} s ({shown(problem, 200)}). "
                    f"Run again after that. {RESUME}"
                )
            with self._lock:
                self._quiet_until = max(self._quiet_until, time.monotonic() + wait)
        if status == 429 and self._limited_since is None:
            self._limited_since = time.monotonic()
        return RequestError(problem, status, retry=retry)

    def _hidden(self, text: str) -> str:
        return text.replace(self._key, "[key]") if len(self._key) > 3 else text


def retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that a response asks its client to wait, given as a number or a date; else 0."""
    for name, per_second in (("retry-after-ms", 1000), ("retry-after", 1)):
        with suppress(ValueError):
            return float(headers.get(name, "")) / per_second
    with suppress(ValueError, OverflowError):
        if date := email.utils.parsedate_tz(headers.get("retry-after", "")):
            return email.utils.mktime_tz(date) - time.time()
    return 0.0


def _is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return (number := ipaddress.ip_address(host)).is_loopback or number.is_unspecified
    except ValueError:
        return host == "localhost"
