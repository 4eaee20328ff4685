"""Write the manual's practice files into the current folder: `python examples/tickets.py`.

They hold the outputs of a made-up model that sends each support ticket to one of three queues. The manual's index
says what each file is for.
"""

import json

import numpy as np
import pandas as pd

QUEUES = np.array(["refund", "search", "transfer"])
rng = np.random.default_rng(0)


def tickets(name: str, size: int) -> pd.DataFrame:
    """Each ticket's id, where it came from, and its true queue."""
    return pd.DataFrame(
        {
            "id": [f"{name}-{row}" for row in range(size)],
            "source": rng.choice(["web", "app"], size, p=[0.9, 0.1]),
            "label": rng.choice(QUEUES, size),
        }
    )


def answered(rows: pd.DataFrame, skill: float = 6) -> pd.DataFrame:
    """A model's outputs. It is right about as often as it is confident, and a little less on the app's tickets."""
    confidence = rng.beta(skill, 0.7, len(rows)).round(4)
    right = rng.random(len(rows)) < confidence - 0.05 * (rows["source"] == "app")
    other = QUEUES[(QUEUES.searchsorted(rows["label"]) + rng.integers(1, 3, len(rows))) % 3]
    return rows.assign(prediction=np.where(right, rows["label"], other), confidence=confidence)


def judged(rows: pd.DataFrame) -> pd.DataFrame:
    """As a trace: the predicted queue is the group, and `success` says whether it was right."""
    trace = rows.assign(group=rows["prediction"], success=1 * (rows["prediction"] == rows["label"]))
    return trace[["id", "source", "group", "confidence", "success"]]


def batch_line(name: str, answer: str, confidence: float) -> str:
    """One answer as a language model gives it in the output file of an OpenAI batch."""
    tokens = [{"token": answer, "logprob": float(np.log(confidence))}]
    choice = {"message": {"content": answer}, "finish_reason": "stop", "logprobs": {"content": tokens}}
    body = {"model": "demo", "choices": [choice]}
    return json.dumps({"custom_id": name, "response": {"status_code": 200, "body": body}}) + "\n"


def main() -> None:
    pool, new, both = answered(tickets("pool", 5000)), answered(tickets("new", 5000)), tickets("both", 3000)
    changed = rng.random(len(pool)) < 0.05
    retrained = pd.concat([pool[~changed], answered(pool[changed])]).sort_index()
    small = answered(both, skill=4)
    files = {
        "labelled": judged(answered(tickets("labelled", 4000))),
        "more": judged(answered(tickets("more", 2000))),
        "history": judged(answered(tickets("history", 10_000))),
        "new": new.assign(group=new["prediction"]).drop(columns="label"),
        "pool": pool.drop(columns="label"),
        "retrained": retrained.drop(columns="label"),
        "small": small,
        "large": answered(both, skill=15),
        "truth": pd.concat([pool, new])[["id", "label"]],
        "questions": both[["id", "label"]],
    }
    for name, rows in files.items():
        rows.to_csv(f"{name}.csv", index=False)
    with open("batch.jsonl", "w") as file:
        file.writelines(map(batch_line, small["id"], small["prediction"], small["confidence"]))
    print("Wrote", ", ".join(f"{name}.csv" for name in files), "and batch.jsonl")


if __name__ == "__main__":
    main()
