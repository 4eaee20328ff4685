import json

import pytest

ADD = {
    "name": "math.add",
    "description": "Add two numbers.",
    "parameters": {
        "type": "dict",
        "properties": {"a": {"type": "integer"}, "b": {"type": "float"}},
        "required": ["a"],
    },
}


class Folder:
    """A small benchmark in BFCL's layout. The right answer to question n is `math.add(a=n)`."""

    def __init__(self, path, count=6):
        self.path, self.count = path, count
        self.questions = path / "BFCL_v3_simple.json"
        self.answers = path / "possible_answer" / "BFCL_v3_simple.json"
        turns = [[[{"role": "user", "content": "add " * (n + 1) + str(n)}]] for n in range(count)]
        self.write(self.questions, [{"question": turn, "function": [ADD]} for turn in turns])
        self.write(self.answers, [{"ground_truth": [{"math.add": {"a": [n]}}]} for n in range(count)])

    def write(self, path, records):
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = [json.dumps({"id": f"simple_{n}"} | record) for n, record in enumerate(records)]
        path.write_text("\n".join(lines))
        return path

    def record(self, model, results, **extra):
        path = self.path / "result" / model / "BFCL_v3_simple_result.json"
        return self.write(path, [{"result": result, **extra} for result in results])

    def right(self):
        return [f"[math.add(a={n})]" for n in range(self.count)]


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "bfcl")


@pytest.fixture
def add_tool():
    return ADD
