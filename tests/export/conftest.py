"""Each runtime as a function from a gate and its requests to a list of (serve, unit, reason, score)."""

import json
import math
import os
import runpy
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pytest

FIELDS = ("serve", "unit", "reason", "score")
REFUSED = ("refused",)
NODE = """
import { readFileSync } from "node:fs";
const { decide } = await import(process.argv[1]);
const revived = (_, value) => (value?.$float ? Number(value.$float) : value);
const answers = JSON.parse(readFileSync(0, "utf8"), revived).map((request) => {
  try {
    return decide(request);
  } catch (error) {
    if (error instanceof RangeError) return null;
    throw error;
  }
});
console.log(JSON.stringify(answers));
"""


def needs(program):
    return shutil.which(program) or pytest.skip(f"needs {program}")


def answer(serve, unit, reason, score):
    return bool(serve), unit, reason, math.nan if score is None else float(score)


def in_python(gate, requests, folder):
    decide = runpy.run_path(str(gate.export(folder / "gate.py")))["decide"]

    def one(request):
        try:
            decision = decide(request)
        except ValueError:
            return REFUSED
        assert tuple(decision) == FIELDS
        return answer(**decision)

    return list(map(one, requests))


def for_json(value):
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(for_json, value))
    return {"$float": json.dumps(value)} if isinstance(value, float) and not math.isfinite(value) else value


def in_node(gate, requests, folder):
    command = [needs("node"), "--input-type=module", "-e", NODE, gate.export(folder / "gate.mjs").as_uri()]
    ran = subprocess.run(command, input=json.dumps(for_json(requests)), capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return [answer(**each) if each else REFUSED for each in json.loads(ran.stdout)]


def as_table(requests):
    """Each column has the one type that its cells share."""
    return pa.Table.from_pylist([{"line": at, **request} for at, request in enumerate(requests)])


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def results(table, columns, rows):
    assert list(columns) == [*table.column_names, *FIELDS]
    assert sorted(row[0] for row in rows) == list(range(len(table)))
    return [answer(*row[-4:]) for row in sorted(rows, key=lambda row: row[0])]


def in_sqlite(gate, requests, folder):
    query, table = (
        gate.export(folder / "gate.sql", dialect="sqlite").read_bytes().decode(),
        as_table(requests),
    )
    rows = [[json.dumps(x) if isinstance(x, list) else x for x in row.values()] for row in table.to_pylist()]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE outputs ({', '.join(map(quoted, table.column_names))})")
        database.executemany(f"INSERT INTO outputs VALUES ({', '.join('?' * table.num_columns)})", rows)
        cursor = database.execute(query)
        return results(table, [column[0] for column in cursor.description], cursor.fetchall())


@pytest.fixture(scope="session")
def in_duckdb():
    database = pytest.importorskip("duckdb").connect(
        config={"threads": 1, "autoinstall_known_extensions": False}
    )

    def run(gate, requests, folder):
        database.register("outputs", table := as_table(requests))
        cursor = database.execute(gate.export(folder / "gate.sql", dialect="duckdb").read_bytes().decode())
        return results(table, [column[0] for column in cursor.description], cursor.fetchall())

    yield run
    database.close()


@pytest.fixture(scope="session")
def psql():
    """Runs SQL on a PostgreSQL server of our own, which listens only on a Unix socket in a private folder."""
    found = shutil.which("initdb") or max(
        map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None
    )
    programs = Path(found or pytest.skip("needs PostgreSQL")).resolve().parent
    # The server refuses to run as root, and a socket's path must be short.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments, script=None):
            ran = subprocess.run(
                [programs / program, *arguments],
                input=script,
                user=user,
                cwd=folder,
                env={"PGCLIENTENCODING": "UTF8"},
                capture_output=True,
            )
            assert ran.returncode == 0, ran.stderr.decode()
            return ran.stdout.decode()

        run(
            "initdb", "data", "--username=tests", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"
        )
        options = f"-c listen_addresses= -c unix_socket_directories={folder} -c fsync=off"
        run("pg_ctl", "start", "--pgdata=data", "--wait", "--log=log", f"--options={options}")
        client = ["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "--host", folder, "--username=tests", "postgres"]
        try:
            yield lambda script: run(*client, script=script.encode())
        finally:
            run("pg_ctl", "stop", "--pgdata=data", "--mode=immediate")


@pytest.fixture(scope="session")
def in_postgresql(psql):
    types = {"string": "text", "null": "text", "double": "float8", "int64": "bigint", "bool": "boolean"}

    def run(gate, requests, folder):
        query, table = (
            gate.export(folder / "gate.sql", dialect="postgresql").read_bytes().decode(),
            as_table(requests),
        )
        columns = ", ".join(f"{quoted(x.name)} {types.get(str(x.type), 'float8[]')}" for x in table.schema)
        rows = json.dumps(
            [{k: repr(v) if isinstance(v, float) else v for k, v in x.items()} for x in table.to_pylist()]
        )
        printed = psql(
            f"CREATE TEMPORARY TABLE outputs ({columns});\n"
            f"INSERT INTO outputs SELECT * FROM json_populate_recordset(NULL::outputs, $rows${rows}$rows$);\n"
            f"SELECT json_agg(decided) FROM (\n{query}) AS decided;"
        )
        pairs = json.loads(printed, object_pairs_hook=list)
        return results(table, [key for key, _ in pairs[0]], [[value for _, value in row] for row in pairs])

    return run


@pytest.fixture(params=["python", "node", "sqlite", "duckdb", "postgresql"])
def runtime(request):
    return request.param


@pytest.fixture
def agrees(runtime, request, tmp_path):
    """Asserts that the exported gate answers as the gate does, and returns the gate's reasons."""
    import harness

    run = globals()[f"in_{runtime}"] if runtime in ("python", "node", "sqlite") else None
    run = run or request.getfixturevalue(f"in_{runtime}")

    def own(gate, each):
        try:
            decision = gate.decide(each)
        except harness.InputError:
            return REFUSED
        return answer(decision.serve, decision.unit, decision.reason, decision.score)

    def check(gate, requests):
        wanted = [own(gate, each) for each in requests]
        for each, ours, theirs in zip(requests, wanted, run(gate, requests, tmp_path), strict=True):
            if ours is REFUSED:
                # SQL cannot refuse one row, and abstains.
                assert theirs is REFUSED if runtime in ("python", "node") else not theirs[0], each
            else:
                assert theirs[:3] == ours[:3], each
                assert abs(theirs[3] - ours[3]) < 1e-13 or (math.isnan(theirs[3]) and math.isnan(ours[3])), (
                    each
                )
        return {each[0] if each is REFUSED else each[2] for each in wanted}

    return check
