"""One request to the endpoint, tried again while its failure may pass. Nothing else touches the network."""

import email.utils
import ipaddress
import json
import logging
import os
import random
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from harness.plugin import InputError, require, shown
from harness_plugins._endpoint._completion import error_text, read_completion
from harness_plugins._endpoint._config import KEY_VARIABLE, EndpointConfig

FIRST_DELAY = 0.5
LONGEST_DELAY = 30.0
LONGEST_RETRY_AFTER = 300.0
RESUME = "The answers so far are cached, so the same command resumes."
# Local servers take stand-in keys such as EMPTY, which a right answer may well contain.
_SHORTEST_SECRET = 12


class RequestError(Exception):
    """A request got no completion. `outage` means that the fault is the endpoint's, whatever was asked."""

    def __init__(self, problem: str, *, retry: bool = True, outage: bool = False) -> None:
        super().__init__(problem)
        self.retry, self.outage = retry, outage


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

        # The command line shows messages of level INFO, and these would write one for each request.
        for logger in map(logging.getLogger, ("httpx", "httpx2")):
            logger.setLevel(logger.level or logging.WARNING)
        self._config, self._url = config, address(config)
        self._key = os.environ.get(config.api_key_env, "").strip() if config.api_key_env else ""
        if not (self._key.isascii() and self._key.isprintable()):
            raise InputError(
                f"The key in {config.api_key_env} has a character that no key has. Set it again."
            )
        self._headers: dict[str, Any] = {} if self._key else {"Authorization": openai.Omit()}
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

    def complete(self, body: Mapping[str, Any]) -> dict[str, Any]:
        """The completion's JSON. Raises `RequestError`, or `InputError` if no request can succeed."""
        delay = FIRST_DELAY
        for _ in range(self._config.retries):
            try:
                return self._send(body)
            except RequestError as error:
                if not error.retry:
                    raise
            self._stopped.wait(delay * random.uniform(0.75, 1))
            delay = min(2 * delay, LONGEST_DELAY)
        return self._send(body)

    def _send(self, body: Mapping[str, Any]) -> dict[str, Any]:
        import openai

        while (left := self._quiet_until - time.monotonic()) > 0 and not self._stopped.wait(left):
            pass
        if self._stopped.is_set():
            raise InputError(self._why_stopped)
        try:
            response = self._client.chat.completions.with_raw_response.create(
                model=body["model"], messages=[], extra_body=body, extra_headers=self._headers
            )
        except openai.APITimeoutError:
            raise RequestError(f"timed out after {self._config.timeout:g} s") from None
        except openai.APIConnectionError as error:
            raise RequestError(self._hidden(f"no connection: {error.__cause__}"), outage=True) from None
        except openai.APIStatusError as error:
            raise self._rejection(error.status_code, error.response.headers, error.body) from None
        except ValueError:
            raise RequestError("the request holds NaN or half of a character", retry=False) from None
        text = response.content.decode(errors="replace")
        try:
            completion = json.loads(self._hidden(text) if len(self._key) >= _SHORTEST_SECRET else text)
        except (ValueError, RecursionError):
            raise RequestError("the reply is not JSON") from None
        if (problem := read_completion(completion).problem) is not None:
            raise RequestError(self._hidden(problem))
        return completion

    def _rejection(self, status: int, headers: Mapping[str, str], body: object) -> Exception:
        if 300 <= status < 400:
            return self._stop(
                f"{self._url} redirects elsewhere (HTTP {status}), and redirects are not followed. "
                "Set domain.base_url to the endpoint's final address."
            )
        if status == 401:
            # The server's words are left out, since they often quote part of the key.
            variable = self._config.api_key_env or KEY_VARIABLE
            return self._stop(
                f"{self._url} {'rejected the key' if self._key else 'needs a key'} (HTTP 401). Put its key in "
                f"the environment variable {variable}, or name another variable with domain.api_key_env."
            )
        problem = self._hidden(f"HTTP {status}: {error_text(body)}".removesuffix(": "))
        retry = status in (408, 409, 429) or status >= 500
        if retry and (wait := retry_after(headers)) > 0:
            if wait > LONGEST_RETRY_AFTER:
                return self._stop(
                    f"{self._url} asks for no requests in the next {wait:,.0f} s ({shown(problem, 200)}). "
                    f"Run again after that. {RESUME}"
                )
            with self._lock:
                self._quiet_until = max(self._quiet_until, time.monotonic() + wait)
        return RequestError(problem, retry=retry, outage=status in (402, 429, 502, 503))

    def _stop(self, why: str) -> InputError:
        """No thread sends anything after this."""
        self._why_stopped = why
        self._stopped.set()
        return InputError(why)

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
