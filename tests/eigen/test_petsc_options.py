"""PETSc's options as users write them: values that look like names, and files."""

import pytest

from resonator import InputError
from resonator.eigen.engines.petsc_options import parse, require_files, require_files_in


@pytest.mark.parametrize(
    "value", ["-inf,inf,-1,0", "-Inf", "-INFINITY,0", "-nan", "-i", "-inf-1i", "-.5", "-1e3"]
)
def test_a_negative_value_is_no_name(value):
    assert parse(f"-eps_target {value} -info -init") == {"eps_target": value, "info": None, "init": None}


def test_an_open_quote_is_refused():
    with pytest.raises(InputError, match="closing quotation"):
        parse("-eps_view 'a")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-options_file absent", "absent: No such file"),
        ("-options_file_yaml .", "Is a directory"),
        ("-options_file", "needs the name of a file"),
        ("-options_file outer", "absent: No such file"),
        ("-options_file loop", "includes itself"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "outer").write_text("# -options_file remark\n-options_file absent\n")
    (tmp_path / "loop").write_text("-options_file loop\n")
    with pytest.raises(InputError, match=message):
        require_files(parse(words))
    with pytest.raises(InputError, match="a b: No such file"):
        require_files_in("-log_view -options_file 'a b'")


@pytest.mark.petsc
def test_a_file_holds_for_its_own_call_and_the_environment_for_all(run_python, tmp_path):
    (tmp_path / "my options").write_text("-eps_monitor_conv # a remark\n")
    code = """
import sys, resonator
job = {"potential": {"formula": "-1 / cosh(x)**2"}, "window": [{"real": [-1, -0.1], "imag": [-1, 0]}]}
for options in (["-options_file", "my options"], [], ["-options_file", "my options"]):
    assert resonator.solve(job, engine="petsc", petsc_options=options).complete
    print("solved", flush=True)
"""
    region = {"PETSC_OPTIONS": "-rg_type interval -rg_interval_endpoints -inf,inf,-inf,7 -eps_view"}
    done = run_python(code, cwd=tmp_path, env=region, timeout=60)
    assert done.returncode == 0, done.stderr
    calls = done.stdout.split("solved\n")[:3]
    assert ["EPS converged value" in call for call in calls] == [True, False, True]
    assert all(",7.]" in call or ",7]" in call for call in calls)
