"""`resonator serve`, as a client sees it."""

import json

import pytest

from resonator.solving.serve import MAX_LINE

JOB = {
    "potential": {"formula": "-1 / cosh(x)**2"},
    "grid": {"length": 40.0, "spacing": 0.2},
    "scaling": {"thetas": [0.3]},
    "window": [{"real": [-1.0, -0.1], "imag": [-0.1, 0.01]}],
}


def request(name, **changes):
    return json.dumps({"id": name, "job": {**JOB, **changes}})


BAD = [
    (b"{not json", None, "not one line of JSON"),
    (b'{"id": "\xff"}', None, "not UTF-8"),
    (b"[1, 2]", None, "is an object"),
    (b'{"id": NaN, "job": {}}', None, "NaN"),
    (b"[" * 100_000, None, "nested"),
    (b'{"id": 1, "job": ' + b"[" * 50 + b"]" * 50 + b"}", None, "nested"),
    (b'{"id": 2}', 2, "job"),
    (b'{"id": 3, "job": 7}', 3, "job"),
    (b'{"id": 4, "jbo": {}}', 4, "jbo"),
    (request(5, particle={"mass": float("nan")}).encode(), 5, "particle.mass"),
    (request(6, grid={"length": "long", "spacing": 0.2}).encode(), 6, "grid.length"),
    (request(7, potential={"file": "missing.dat"}).encode(), 7, "missing.dat"),
    (request(8, potential={"formula": "log(x)"}).encode(), 8, "finite"),
]


@pytest.mark.parametrize("ranks", [1, 2])
def test_each_line_is_answered_before_the_next_is_sent(start_cli, ranks):
    server = start_cli("serve", ranks=ranks)

    def ask(line):
        server.stdin.buffer.write(line + b"\n")
        server.stdin.buffer.flush()
        return json.loads(server.stdout.readline())

    first = ask(b"\xef\xbb\xbf" + request("first").encode() + b"\r")
    assert first["id"] == "first" and first["result"]["ranks"] == ranks
    assert first["result"]["states"][0]["re"] == pytest.approx(-0.5, abs=1e-6)
    for line, name, cause in BAD:
        answer = ask(line)
        assert answer.keys() == {"id", "error"} and answer["id"] == name and cause in answer["error"]
    last = ask(b"\n" + request({"any": ["json"]}).encode())
    assert last["id"] == {"any": ["json"]}
    assert last["result"]["states"][0]["re"] == pytest.approx(-0.5, abs=1e-6)
    done = server.finish()
    assert (done.returncode, done.stdout) == (0, "") and "Traceback" not in done.stderr


def test_a_huge_line_is_one_error_and_the_last_line_needs_no_end(run_cli):
    done = run_cli("serve", "--engine", "scipy", input="x" * (MAX_LINE + 3_000_000) + "\n" + request(1))
    huge, last = map(json.loads, done.stdout.splitlines())
    assert "longer than" in huge["error"] and len(last["result"]["states"]) == 1


@pytest.mark.petsc
def test_what_petsc_prints_stays_off_stdout(run_cli):
    done = run_cli("serve", "--", "-eps_view", "-log_view", input=request(1) + "\n")
    assert json.loads(done.stdout)["result"]["engine"] == "petsc"
    assert "EPS Object" in done.stderr and "Performance Summary" in done.stderr
