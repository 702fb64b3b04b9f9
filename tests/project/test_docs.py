"""The examples of README.md and docs/ run, page by page and in order, in a folder of their own.

| block    | what is checked                                                                             |
| `python` | it runs; its results are complete and hold states; a `text` block right after is its output |
| `toml`   | a whole job is solved; a part of one is valid when added to `job.toml`                      |
| `sh`     | lines that call `resonator` or `scripts/run` succeed, on two ranks at most                  |
| `text`   | rows of a table of states show energies that the page's examples have found                 |

A job whose first line is `# NAME.toml` is saved under that name, for the blocks that follow. If one of the
page's commands solves it, it is not solved twice.
A block that cannot run here has `<!-- not tested: REASON -->` on the line above it.
"""

import contextlib
import io
import json
import os
import re
import shlex
import shutil
import sys
import tomllib
from dataclasses import dataclass, fields
from decimal import Decimal
from pathlib import Path
from subprocess import CompletedProcess
from unittest import mock

import numpy as np
import pytest
from conftest import why_no_petsc
from scipy.constants import value as codata

import resonator
from resonator.cli import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^(<!-- not tested: \S[^\n]* -->\n+)?```(\w*)\n(.*?)^```$", re.M | re.S)
NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
STATE_ROW = re.compile(rf"^ *\d+ +(?:bound|resonance|virtual) +({NUMBER}) +({NUMBER}) +({NUMBER})", re.M)
COMMAND = re.compile(
    r"(?:mpirun -n (\d+) )?(?:(?:\.venv/bin/)?resonator|python -m resonator|(scripts/run)) (.*)"
)
# The pages show the digits of CODATA 2022. An older SciPy converts units with other constants.
UNIT_ERROR = 0 if codata("Bohr radius") == 5.29177210544e-11 else 1e-8


@dataclass
class Block:
    language: str
    code: str
    line: int
    output: str | None  # of a text block that follows at once


def blocks(text):
    for match in FENCE.finditer(text):
        if not match[1]:
            output = re.match(r"\n+```text\n(.*?)^```$", text[match.end() :], re.M | re.S)
            yield Block(match[2], match[3], text.count("\n", 0, match.start()) + 1, output and output[1])


def commands(code):
    """Each call as its ranks, whether it goes through scripts/run, and its arguments."""
    for line in code.replace("\\\n", " ").splitlines():
        if match := COMMAND.fullmatch(line.removeprefix("$ ")):
            words = shlex.split(match[3], comments=True)
            ranks = int(match[1] or 1)
            if match[2] and "-n" in words:
                ranks = int(words.pop(words.index("-n") + 1))
                words.remove("-n")
            yield min(ranks, 2), bool(match[2]), words


def assert_same_output(printed, shown):
    """The same words, and numbers that agree to one unit of the last digit shown."""
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split(), printed
    for found, promised in zip(re.findall(NUMBER, printed), re.findall(NUMBER, shown), strict=True):
        digit = 0 if promised.lstrip("+-").isdigit() else Decimal(10) ** Decimal(promised).as_tuple().exponent
        assert abs(Decimal(found) - Decimal(promised)) <= digit, printed


def call(*words):
    """Run a command in this process, which spares it the imports. tests/cli starts real ones."""
    with (
        mock.patch.dict(os.environ),
        contextlib.redirect_stdout(io.StringIO()) as stdout,
        contextlib.redirect_stderr(io.StringIO()) as stderr,
    ):
        status = main(words)
    return CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())


def write_molecule(folder):
    """A made-up N₂ with soft atoms, in place of a DFT run. A file's content tells its format."""
    points = 36
    step = 0.45
    axis = step * np.arange(points)
    x, y, z = np.ix_(axis, axis, axis)
    atoms = [(8.0, 8.0, 7.0), (8.0, 8.0, 9.0)]
    values = -1.5 * sum(np.exp(-((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) / 3) for a, b, c in atoms)
    header = ["A made-up molecule", "", f"{len(atoms)} 0 0 0"]
    header += ["{} {} {} {}".format(points, *vector) for vector in step * np.eye(3)]
    header += ["7 5.0 {} {} {}".format(*atom) for atom in atoms]
    np.savetxt(folder / "n2.cube", values.reshape(-1, 6), "%.5e", header="\n".join(header), comments="")
    (folder / "N.upf").write_text("N GTH-MODEL-q5\n2 3\n0.35 0\n1\n0.9 1 0.3\n")


def furnish(folder, text):
    """The files that a page takes for granted. The example sweep is cut short."""
    shutil.copytree(ROOT / "configs", folder / "configs")
    shutil.copytree(ROOT / "examples", folder / "examples")
    shutil.copy(ROOT / "configs" / "predissociation.toml", folder / "job.toml")
    sweep = folder / "configs" / "sweep.toml"
    sweep.write_text(re.sub(r"count = \d+", "count = 2", sweep.read_text()))
    r = np.arange(0.9, 6, 0.01)
    morse = (1 - np.exp(-2.5 * (r - 1.6))) ** 2 - 1
    curves = [r, 5 + 5 * morse, 6.95 + 0.3 * morse + 0.25 * np.exp(-(((r - 2.3) / 0.25) ** 2))]
    np.savetxt(folder / "curves.dat", np.transpose(curves))
    if "N.upf" in text:
        write_molecule(folder)


class Reader:
    """Follows one page, and remembers the energies that it has seen."""

    def __init__(self, run_cli, run_command, text=""):
        self.run_cli = run_cli
        self.run_command = run_command
        self.names = {"__name__": "__main__"}
        self.energies = []
        self.left_to_commands = {
            word
            for block in blocks(text)
            if block.language == "sh"
            for _, scripted, words in commands(block.code)
            if scripted or words[0] == "solve"
            for word in words
        }

    def accept(self, result):
        assert result.complete
        points = result.points if isinstance(result, resonator.SweepResult) else [result]
        assert all(point.states for point in points)
        self.energies += [state.energy for point in points for state in point.states]

    def python(self, block):
        if "mpi4py" in block.code and why_no_petsc():
            return
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block.code, "example", "exec"), self.names)
        for value in self.names.values():
            if isinstance(value, resonator.Result | resonator.SweepResult):
                self.accept(value)
        if block.output:
            assert_same_output(printed.getvalue(), block.output)

    def toml(self, block):
        job = tomllib.loads(block.code)
        if name := re.match(r"# (\w+\.toml)\n", block.code):
            Path(name[1]).write_text(block.code)
            if name[1] in self.left_to_commands:
                return
        if "window" in job and job.keys() & {"potential", "layer"}:
            self.accept(resonator.sweep(job) if "sweep" in job else resonator.solve(job))
        else:
            assert resonator.as_job(tomllib.loads(Path("job.toml").read_text()) | job).windows

    def sh(self, block):
        for ranks, scripted, words in commands(block.code):
            if why_no_petsc():
                ranks = 1
            # In an environment that scripts/setup did not make, scripts/run would start installing.
            if scripted and Path(sys.prefix, "setup").is_dir():
                done = self.run_command(
                    ROOT / "scripts" / "run", "-n", ranks, *words, env={"RESONATOR_VENV": sys.prefix}
                )
            elif ranks > 1 or "--" in words:
                done = self.run_cli(*["solve"] * scripted, *words, ranks=ranks)
            else:
                done = call(*["solve"] * scripted, *words)
            assert done.returncode == 0 and done.stdout, f"{shlex.join(words)}\n{done.stderr}"
            if "-o" in words:
                target = Path(words[words.index("-o") + 1])
                assert list(target.parent.glob(f"{target.stem}*")), words
            if (scripted or words[0] == "solve") and "--help" not in words:
                if "--json" in words:
                    found = [(state["re"], state["im"]) for state in json.loads(done.stdout)["states"]]
                else:
                    found = [row[:2] for row in STATE_ROW.findall(done.stdout)]
                assert found, done.stdout
                self.energies += [complex(float(real), float(imag)) for real, imag in found]

    bash = shell = console = sh

    def text(self, block):
        for real, imag, error in STATE_ROW.findall(block.code):
            shown = complex(float(real), float(imag))
            distance = abs(np.array(self.energies) - shown).min(initial=np.inf)
            allowed = 3 * float(error) + 1e-11 + UNIT_ERROR * abs(shown)
            assert distance <= allowed, f"no example gives the state at {real}"


def page_name(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=page_name)
def test_examples(page, tmp_path, monkeypatch, run_cli, run_command):
    text = page.read_text()
    furnish(tmp_path, text)
    monkeypatch.chdir(tmp_path)
    reader = Reader(run_cli, run_command, text)
    for block in blocks(text):
        try:
            if hasattr(reader, block.language):
                getattr(reader, block.language)(block)
        except Exception as error:
            error.add_note(f"in the block at {page.relative_to(ROOT)}:{block.line}")
            raise


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text()))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_a_wrong_example_fails():
    exempt = "<!-- not tested: slow -->\n```python\n1 / 0\n```\n\n"
    example, _ = blocks(exempt + "```python\nprint(1.26)\n```\n\n```text\n1.24\n```\n")
    with pytest.raises(AssertionError, match="1.26"):
        Reader(None, None).python(example)
    with pytest.raises(AssertionError, match="no example gives"):
        Reader(None, None).text(Block("text", "1  bound  -0.5  0  1e-13", 1, None))
    assert list(commands("pip install .\nscripts/run a.toml -n 8  # note")) == [(2, True, ["a.toml"])]


def test_public_names_are_documented_and_typed():
    manual = (ROOT / "docs" / "python.md").read_text()
    source = Path(resonator.__file__).read_text()
    assert sorted(re.findall(r"import (\w+) as \1$", source, re.M)) == resonator.__all__
    for module in (resonator, resonator.wavelets):
        for name in module.__all__:
            assert getattr(module, name) and re.search(rf"`(resonator\.)?{name}\b", manual), name


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: resonator\.(\S+)$", (ROOT / "docs" / "api.md").read_text(), re.M)
    assert set(resonator.__all__) <= set(listed)


def undocumented(names, page):
    """The names that no `code` of a page holds."""
    code = " ".join(re.findall(r"`([^`\n]+)`", FENCE.sub("", (ROOT / "docs" / page).read_text())))
    return set(names) - set(re.findall(r"[\w-]+", code))


def test_every_key_of_a_job_is_documented():
    tables = "Potential Atom Layer Particle Units Grid Scaling Rectangle Nearest Scattering Numerics"
    keys = [field.name for table in tables.split() for field in fields(getattr(resonator, table))]
    assert not undocumented(keys, "job-file.md")
    assert undocumented(["no_such_key"], "job-file.md")


def test_every_field_of_a_result_is_documented():
    names = [field.name for kind in (resonator.Result, resonator.State) for field in fields(kind)]
    assert not undocumented(names, "results.md")


def test_every_command_and_option_is_documented():
    usage = call("--help").stdout
    names = re.findall(r"^    (\w+)", usage.partition("commands:")[2], re.M)
    assert "solve" in names
    helps = usage + "".join(call(name, "--help").stdout for name in names)
    assert not undocumented([*names, *re.findall(r"--[a-z][\w-]+", helps)], "commands.md")


def test_the_index_lists_every_page():
    for index in ROOT.glob("docs/**/index.md"):
        listed = re.findall(r"^\| \[.*?\]\((\S+\.md)\)", index.read_text(), re.M)
        assert {page.name for page in index.parent.glob("*.md")} <= {index.name, *listed}


def test_the_bibliography_has_every_source_that_is_cited():
    bibliography = ROOT / "docs" / "bibliography.md"
    cited = set()
    for path in {*Path(resonator.__file__).parent.rglob("*.py"), *PAGES} - {bibliography}:
        cited.update(
            re.findall(r"([A-Z][a-z]\w+)(?: et\sal\.)?,?\s+\(?((?:19|20)\d\d)[);]", path.read_text())
        )
    assert ("Cerioni", "2013") in cited
    entries = bibliography.read_text()
    assert not [source for source in cited if not re.search(r"{}.*{}\)".format(*source), entries)]
