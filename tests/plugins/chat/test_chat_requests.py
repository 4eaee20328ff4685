import email.utils
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

from harness_plugins._endpoint import _client
from harness_plugins._endpoint._client import retry_after

KEY = "sk-made-up-0123456789abcdef"


def keys(stub, path):
    return "domain=chat", f"domain.base_url={stub.url}", "domain.model=m", f"domain.path={path}"


def everything_written(tmp_path):
    files = [*tmp_path.rglob("*"), *Path(os.environ["HARNESS_CACHE"]).rglob("*")]
    return b"".join(file.read_bytes() for file in files if file.is_file())


def test_nothing_is_sent_without_a_base_url_whatever_the_environment_says(cli, serve, table, monkeypatch):
    stub = serve()
    monkeypatch.setenv("OPENAI_BASE_URL", stub.url)
    for unset in ([], ["domain.base_url=''"]):
        ran = cli("domain=chat", "domain.model=m", f"domain.path={table()}", *unset)
        assert ran.status == 2 and "domain.base_url" in ran.err
    assert not stub.requests


def test_neither_a_redirect_nor_the_environment_takes_prompts_elsewhere(
    ask, serve, table, monkeypatch, refused
):
    other = serve()
    monkeypatch.setenv("OPENAI_BASE_URL", other.url)
    monkeypatch.setenv("http_proxy", other.url.removesuffix("/v1"))
    monkeypatch.setenv("no_proxy", "")
    stub = serve(lambda *_: (307, b"", {"Location": f"{other.url}/chat/completions"}))
    with refused("endpoint_refused", "redirects"):
        ask(stub, table())
    assert stub.requests and not other.requests


def test_the_key_is_optional_and_is_in_no_file_or_message(
    cli, serve, table, completion, tmp_path, monkeypatch
):
    replies = {"w00": (400, {"error": {"message": f"bad header {KEY}"}}, {}), "w01": completion(KEY, False)}
    stub = serve(lambda prompt, _: replies.get(prompt) or completion(prompt, False))
    monkeypatch.setenv("OPENAI_API_KEY", KEY + "\n")
    ran = cli(*keys(stub, table()), "out=out")
    assert ran.status == 0 and "bad header [key]" in ran.out and "HTTP Request" not in ran.out + ran.err
    assert {seen[1:] for seen in stub.seen} == {("/v1/chat/completions", f"Bearer {KEY}")}
    assert KEY not in ran.out + ran.err and KEY.encode() not in everything_written(tmp_path)

    monkeypatch.delenv("OPENAI_API_KEY")
    assert cli(*keys(stub, table())).status == 0
    assert stub.seen[-1][2] is None


def test_a_rejected_key_stops_the_run_without_being_quoted(cli, serve, table, monkeypatch):
    stub = serve(lambda *_: (401, {"error": {"message": f"Incorrect key {KEY[:9]}***"}}, {}))
    monkeypatch.setenv("MY_KEY", KEY)
    ran = cli(*keys(stub, table()), "domain.api_key_env=MY_KEY")
    assert ran.status == 2 and "MY_KEY" in ran.err and KEY[:9] not in ran.err


@pytest.mark.parametrize("task", ["task=certify", "task=plugins"])
def test_a_secret_in_the_config_is_refused_and_not_repeated(cli, serve, table, tmp_path, task):
    stub = serve()
    with_user = stub.url.replace("//", f"//me:{KEY}@")
    for setting in (f"base_url={with_user}", f"base_url={stub.url}?key={KEY}", f"api_key_env={KEY}"):
        ran = cli(task, *keys(stub, table()), f"domain.{setting}")
        assert ran.status == 2 and "environment variable" in ran.err and KEY not in ran.out + ran.err
    assert not stub.requests and KEY.encode() not in everything_written(tmp_path)


def test_requests_overlap_up_to_the_bound_and_keep_their_rows(ask, serve, table, completion):
    together = threading.Barrier(3, timeout=20)

    def answer(prompt, _):
        together.wait()
        time.sleep(0.01)
        return completion(prompt)

    stub = serve(answer)
    frame = ask(stub, table(12), concurrency=3).frame
    assert stub.busiest == 3 and frame["prediction"].tolist() == frame["id"].tolist()


def test_a_second_run_asks_only_for_what_failed_and_a_third_for_nothing(
    ask, serve, table, completion, capsys
):
    stub = serve(lambda prompt, _: (500, b"oops", {}) if prompt == "w02" else completion(prompt))
    first = ask(stub, table(), retries=2)
    assert Counter(stub.prompts)["w02"] == 3
    failed = first.frame.set_index("id").loc["w02"]
    assert failed["unfinished"] and failed["success"] == 0 and failed[list(first.signals)].isna().all()
    assert first.provenance["unfinished"] == "unfinished"
    assert "1 of 6 requests failed: 1 with 'HTTP 500: oops'." in first.notes

    stub.answer, stub.requests[:] = lambda prompt, _: completion(prompt), []
    second = ask(stub, table())
    assert stub.prompts == ["w02"] and second.frame["success"].all()
    assert "made 1 requests, for 10 prompt and 3 completion tokens. 5 more" in capsys.readouterr().err
    third = ask(stub, table(), judge="text", concurrency=2)
    assert len(stub.requests) == 1 and third.frame.equals(second.frame)
    assert "Tokens used: 60 in prompts and 18 in completions, 78 in all." in third.notes


def test_the_cache_is_by_request_and_mends_itself(ask, serve, table):
    stub, other = serve(), serve()
    ask(stub, table(3))
    ask(stub, table(4))
    assert len(stub.requests) == 4
    next(Path(os.environ["HARNESS_CACHE"]).rglob("*.json")).write_text('{"choices": [')
    assert ask(stub, table(4)).frame["success"].all() and len(stub.requests) == 5
    ask(stub, table(4), max_tokens=5)
    ask(other, table(4))
    assert (len(stub.requests), len(other.requests)) == (9, 4)


def test_equal_prompts_and_samples_each_get_a_reply_of_their_own(ask, serve, table):
    stub = serve()
    ask(stub, table(prompt=["same", "same"]), samples=2, request='{"top_p": 0.9, "max_tokens": null}')
    base = {"model": "m", "messages": [{"role": "user", "content": "same"}], "top_p": 0.9}
    assert stub.requests.count(base | {"temperature": 0, "logprobs": True}) == 2
    assert stub.requests.count(base | {"temperature": 0.7}) == 4


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes(ask, serve, table, completion, tmp_path, how):
    stuck, release = threading.Event(), threading.Event()

    def answer(prompt, _):
        if len(stub.requests) == 5:
            stuck.set()
            release.wait(60)
        return completion(prompt)

    stub, path = serve(answer), table(7)
    command = [sys.executable, "-m", "harness", *keys(stub, path), "domain.concurrency=1"]
    # A job in the background of a shell would inherit "ignore SIGINT".
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        signal.signal(signal.SIGINT, before)
        assert stuck.wait(60)
        run.send_signal(how)
        assert "Traceback" not in run.communicate(timeout=30)[1]
    release.set()
    assert ask(stub, path).frame["success"].all() and len(stub.requests) == 5 + 3


def test_retry_after_holds_back_every_request(ask, serve, table, completion):
    def answer(prompt, body):
        if body is stub.requests[0]:
            return 429, {"error": {"message": "slow down"}}, {"Retry-After": "1"}
        time.sleep(0.3 if body is stub.requests[1] else 0)
        return completion(prompt)

    stub = serve(answer)
    assert ask(stub, table(), concurrency=2).frame["success"].all()
    start, _, *later = (seen[0] for seen in stub.seen)
    assert len(later) == 5 and min(later) >= start + 1


def test_retry_after_is_read_in_each_form_and_a_long_one_stops_the_run(ask, serve, table, refused):
    assert retry_after({"retry-after-ms": "250", "retry-after": "1"}) == 0.25
    assert 80 < retry_after({"retry-after": email.utils.formatdate(time.time() + 90, usegmt=True)}) <= 90
    assert retry_after({"retry-after": "soon"}) == retry_after({}) == 0
    stub = serve(lambda *_: (429, {}, {"Retry-After": "3600"}))
    with refused("endpoint_refused", "3,600 s"):
        ask(stub, table(), concurrency=1)
    assert len(stub.requests) == 1


def test_each_kind_of_broken_reply_is_tried_again_and_then_counted(ask, serve, table, completion):
    broken = {
        "html": (200, b"<html>", {"Content-Type": "text/html"}),
        "cut": (200, b'{"choices": [', {"Content-Length": 500}),
        "hang up": None,
        "list": [1],
        "no choices": {"choices": []},
        "no message": {"choices": [{"index": 0}]},
        "error": {"error": {"message": "overloaded"}},
        "aborted": completion("half", finish="abort"),
        "number": completion(7, False),
    }
    stub = serve(lambda prompt, _: broken[prompt] if prompt in broken else completion(prompt))
    prompts = [*broken, *"abcdefghij"]
    trace = ask(stub, table(prompt=prompts, label=prompts), retries=1)
    assert trace.frame["status"].tolist() == ["failed"] * len(broken) + ["answered"] * 10
    assert Counter(stub.prompts) == dict.fromkeys(prompts, 1) | dict.fromkeys(broken, 2)
    assert len(list(Path(os.environ["HARNESS_CACHE"]).rglob("*.json"))) == 10


def test_a_request_that_json_cannot_carry_fails_alone(ask, serve, table):
    frame = ask(serve(), table(prompt=["a", '[{"role": "user", "content": "\\ud800"}]'])).frame
    assert frame["status"].tolist() == ["answered", "failed"]


def test_a_reply_that_takes_too_long_is_a_failure(ask, serve, table, completion):
    release = threading.Event()
    stub = serve(lambda prompt, _: completion(prompt) if prompt != "w01" or release.wait(30) else None)
    ask(stub, table(1))
    trace = ask(stub, table(2), timeout=0.2, retries=0)
    release.set()
    assert trace.frame["status"].tolist() == ["answered", "failed"]
    assert "timed out after 0.2 s" in " ".join(trace.notes)


@pytest.mark.parametrize(
    ("status", "message", "refusal"),
    [
        (400, "Unsupported parameter: 'logprobs'", ["first_requests_failed", "domain.logprobs=false"]),
        (400, "Use 'max_completion_tokens' instead.", ["first_requests_failed", "max_tokens:null"]),
        (404, "no such model", ["first_requests_failed", "Check domain.model"]),
    ],
)
def test_an_endpoint_that_takes_nothing_is_left_early_with_the_fix(
    ask, serve, table, status, message, refusal, refused
):
    stub = serve(lambda *_: (status, {"error": {"message": message}}, {}))
    with refused(*refusal):
        ask(stub, table(200), concurrency=2)
    assert len(stub.requests) < 100


def test_many_rejected_prompts_at_the_top_of_a_file_do_not_stop_a_run(ask, serve, table, completion):
    stub = serve(lambda prompt, _: (400, {"error": "too long"}, {}) if prompt < "w12" else completion(prompt))
    for _ in range(2):
        assert ask(stub, table(40)).frame["unfinished"].sum() == 12
    assert len(stub.requests) == 40 + 12


def test_an_endpoint_that_goes_down_stops_the_run(ask, serve, table, completion, refused):
    stub = serve(lambda prompt, _: completion(prompt) if len(stub.requests) <= 3 else (503, {}, {}))
    with refused("endpoint_stopped"):
        ask(stub, table(60), concurrency=1, retries=0)


def test_the_domain_loads_no_model_library_and_a_replay_no_client():
    code = "import sys, harness_plugins.chat._calls; print({'torch', 'transformers', 'openai'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def reasoning_model(completion):
    """Rejects one field at a time, as OpenAI's do."""

    def answer(prompt, body):
        for name, status, message in [
            ("max_tokens", 400, "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead."),
            ("temperature", 400, "Unsupported value: 'temperature' does not support 0 with this model."),
            ("logprobs", 403, "You are not allowed to request logprobs from this model"),
        ]:
            if name in body:
                return status, {"error": {"message": message}}, {}
        return completion(prompt, False, finish="stop" if body["max_completion_tokens"] > 50 else "length")

    return answer


def test_a_reasoning_model_works_at_the_first_try_and_keeps_its_limit(ask, serve, table, completion, kinds):
    stub = serve(reasoning_model(completion))
    short = ask(stub, table(), max_tokens=50, retries=0)
    assert set(short.frame["status"]) == {"truncated"} and "replies_at_limit" in kinds(short.notes)
    first = ask(stub, table(), max_tokens=500, samples=1, retries=0)
    assert first.frame["success"].all() and "request_adapted" in kinds(first.notes)
    sent = len(stub.requests)
    assert ask(stub, table(), max_tokens=500, samples=1).notes == first.notes and len(stub.requests) == sent


def test_a_field_that_the_user_asked_for_is_not_dropped(ask, serve, table, completion, refused):
    stub = serve(reasoning_model(completion))
    with refused("first_requests_failed", "temperature:null"):
        ask(stub, table(), request={"temperature": 0.2})
    assert ask(stub, table(), request={"temperature": None}).frame["success"].all()


def test_a_prompt_that_leaves_no_room_does_not_change_the_other_requests(ask, serve, table, completion):
    long = 400, {"error": {"message": "'max_tokens' or 'max_completion_tokens' is too large"}}, {}
    stub = serve(lambda prompt, _: long if prompt == "w01" else completion(prompt))
    assert ask(stub, table()).frame["unfinished"].sum() == 1
    assert all("max_tokens" in body for body in stub.requests)


def test_a_content_filters_error_is_a_refusal_and_is_cached(ask, serve, table, completion):
    filtered = 400, {"error": {"code": "content_filter", "message": "Not this one."}}, {}
    stub = serve(lambda prompt, _: filtered if prompt == "w01" else completion(prompt))
    for _ in range(2):
        frame = ask(stub, table(3), unanswered="abstain").frame
        assert (
            frame["status"].tolist() == ["answered", "refused", "answered"] and not frame["unfinished"].any()
        )
    assert len(stub.requests) == 3


def test_each_sample_has_a_seed_of_its_own(ask, serve, table):
    stub = serve()
    ask(stub, table(1), samples=3, request={"seed": 7})
    assert sorted((body["seed"], body["temperature"]) for body in stub.requests) == [
        (7, 0),
        *((seed, 0.7) for seed in (8, 9, 10)),
    ]


def test_a_failed_write_stops_the_paying_behind_a_slow_reply(
    ask, serve, table, completion, monkeypatch, refused
):
    def answer(prompt, body):
        time.sleep(0.5 if body is stub.requests[0] else 0)
        return completion(prompt)

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    stub, path = serve(answer), table(100)
    monkeypatch.setattr(Path, "write_text", full)
    with refused("endpoint_refused", "No space left"):
        ask(stub, path, concurrency=3)
    assert len(stub.requests) <= 3


def test_a_rate_limit_with_no_retry_after_is_waited_out_but_not_for_ever(
    ask, serve, table, completion, monkeypatch, refused
):
    limited = 429, {"error": {"message": "too many requests a minute"}}, {}
    stub = serve(
        lambda prompt, _: completion(prompt) if time.monotonic() > stub.seen[0][0] + 0.3 else limited
    )
    assert ask(stub, table(3), retries=1).frame["success"].all()
    broke = serve(lambda *_: (429, {"error": {"code": "insufficient_quota", "message": "Pay."}}, {}))
    with refused("first_requests_failed", "quota"):
        ask(broke, table(3))
    assert len(broke.requests) == 3
    monkeypatch.setattr(_client, "RATE_WINDOW", 0.1)
    with refused("first_requests_failed", "quota"):
        ask(serve(lambda *_: limited), table(3))


@pytest.mark.parametrize(("status", "message"), [(400, "API key not valid."), (403, "Forbidden")])
def test_a_bad_key_stops_a_run_whose_first_rows_are_cached(ask, serve, table, status, message, refused):
    stub = serve()
    ask(stub, table(3))
    stub.answer = lambda *_: (status, [{"error": {"message": message}}], {})
    with refused("endpoint_refused" if status == 400 else "endpoint_stopped", "key"):
        ask(stub, table(300), concurrency=1)
    assert len(stub.requests) < 50


def test_with_no_key_variable_nothing_from_the_environment_is_sent(ask, serve, table, monkeypatch):
    for name in ("API_KEY", "ADMIN_KEY", "ORG_ID", "PROJECT_ID"):
        monkeypatch.setenv(f"OPENAI_{name}", "made-up-secret")
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", "X-Team: made-up-secret\nauthorization: made-up-secret")
    stub = serve()
    assert ask(stub, table(1), api_key_env="").frame["success"].all() and "secret" not in stub.headers
    ask(stub, table(2))
    assert "secret" in stub.headers
