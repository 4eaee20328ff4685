"""Writes the logs beside this file: `python rebuild.py`, where inspect-ai is installed. Needs no network.

The questions are sums made up here, and the model is Inspect's `mockllm` with scripted answers.
"""

import os
import shutil
import tempfile
from pathlib import Path

import inspect_ai
from inspect_ai.dataset import Sample
from inspect_ai.log import read_eval_log, write_eval_log
from inspect_ai.model import Logprob, Logprobs, ModelOutput, ModelUsage, get_model
from inspect_ai.scorer import Score, accuracy, match, scorer
from inspect_ai.solver import solver

HERE = Path(__file__).resolve().parent


def answer(messages, tools, tool_choice, config):
    """Right when n + epoch is not a multiple of 3, so each item is right in two epochs of three."""
    n, epoch = map(int, messages[-1].text.split())
    output = ModelOutput.from_content("mockllm", str(2 * n + ((n + epoch) % 3 == 0)))
    # Without this the mock would download a tokenizer to count tokens.
    output.usage = ModelUsage(input_tokens=1, output_tokens=2, total_tokens=3)
    if config.logprobs:
        tokens = [Logprob(token="a", logprob=-n / 10), Logprob(token="b", logprob=-epoch)]
        output.choices[0].logprobs = Logprobs(content=tokens)
    return output


@solver
def ask(broken=None, confident=False):
    async def solve(state, generate):
        if state.sample_id == broken:
            raise RuntimeError("the tool broke")
        state.user_prompt.text = f"{state.sample_id} {state.epoch}"
        if confident:
            state.metadata["confidence"] = state.sample_id / 10
        return await generate(state)

    return solve


@scorer(metrics={"right": [accuracy()], "grade": [accuracy()], "share": [accuracy()]})
def rubric():
    async def score(state, target):
        right = state.output.completion == target.text
        return Score(
            value={"right": right, "grade": "CPIN"[state.sample_id % 4], "share": state.sample_id / 4}
        )

    return score


def run(name, count, solve, scorers, **options):
    samples = [
        Sample(f"Double {n}.", target=str(2 * n), id=n, metadata={"parity": ["even", "odd"][n % 2]})
        for n in range(1, count + 1)
    ]
    task = inspect_ai.Task(samples, solver=solve, scorer=scorers, name=Path(name).stem)
    model = get_model("mockllm/model", custom_outputs=answer)
    [log] = inspect_ai.eval(task, model=model, log_format=Path(name).suffix[1:], display="none", **options)
    if options.get("fail_on_error") is not False:
        shutil.copy(log.location, HERE / name)
        return
    # Tracebacks hold this machine's paths.
    log = read_eval_log(log.location)
    for sample in log.samples:
        if sample.error:
            sample.error.traceback = sample.error.traceback_ansi = ""
            sample.events = []
    write_eval_log(log, HERE / name)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        run("epochs.eval", 6, ask(), match(location="exact"), epochs=3, logprobs=True)
        run("errors.eval", 6, ask(broken=4, confident=True), match(location="exact"), fail_on_error=False)
        run("scorers.json", 4, ask(), [match(location="exact"), rubric()])


if __name__ == "__main__":
    main()
