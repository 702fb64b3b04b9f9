"""A sweep on disk.

    sweep.json        the job, and what each point asks
    points/000012/    a finished point: what `solve -o` saves, or `error.json`
    result.json       once every point is finished: all of them, with their tracks
    states.csv        the same as a table
    curves.csv        their scattering curves, if the job asks for any
    .work/            locks, and the claims and drafts of the run under way

A point is written under `.work` and moved into `points` in one step, so it is there whole or not at all.
"""

import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from resonator.formats.atomic import DRAFT_PREFIX, write_text, writing
from resonator.messages.errors import InputError
from resonator.results import Result, load_result, save
from resonator.results.folder import ARRAYS, RESULT, STATES, SWEEP
from resonator.results.pieces import Piece
from resonator.scattering.folder import TABLE, save_curves
from resonator.scattering.model import Curves
from resonator.solving.combined import curve_fields
from resonator.sweeps.levels import MOST_SAMPLES

FORMAT = 1
ERROR = "error.json"
_DIGITS = 6  # of a point's folder: enough for the largest sweep
_FORCE = "choose another folder, or pass --force (in Python, overwrite=True)"


def read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return content if isinstance(content, dict) else None


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, allow_nan=False) + "\n")


class Folder:
    """The files of one sweep."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / ".work"

    def point(self, point: int) -> Path:
        """The folder of a point."""
        return self.path / "points" / f"{point:0{_DIGITS}}"

    def finished(self) -> list[int]:
        """The points that have a folder."""
        with writing(self.path):
            names = os.listdir(self.path / "points") if (self.path / "points").exists() else []
        return sorted(int(name) for name in names if len(name) == _DIGITS and name.isdecimal())

    def manifest(self) -> dict[str, Any] | None:
        """The content of `sweep.json`; None if that is missing or damaged."""
        content = read_json(self.path / SWEEP)
        if content is None or not isinstance(content.get("format"), int):
            return None
        if content["format"] > FORMAT:
            raise InputError(
                f"{self.path / SWEEP} has format {content['format']}; it needs a newer resonator"
            )
        return content if {"sweep", "identities"} <= content.keys() else None

    def record(self, point: int) -> dict[str, Any] | None:
        """A finished point's `result.json` or `error.json`."""
        record = read_json(self.point(point) / RESULT) or read_json(self.point(point) / ERROR)
        return record if record and "identity" in record else None

    def arrays(self, point: int) -> Result | None:
        """A finished point's result, on as many points of its grid as tracking needs; None if it has none."""
        folder = self.point(point)
        return load_result(folder, most_points=MOST_SAMPLES) if (folder / RESULT).exists() else None

    def check(self, *, overwrite: bool) -> None:
        """Make the folder, unless it has files that a sweep would replace and that no sweep wrote."""
        with writing(self.path):
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"cannot save in {self.path}: it is not a folder")
            found = [name for name in (SWEEP, RESULT, STATES, TABLE) if (self.path / name).exists()]
            found += [str(self.point(point).relative_to(self.path)) for point in self.finished()[:1]]
            if found and not overwrite and self.manifest() is None:
                raise InputError(f"{self.path} holds {found[0]}, which is not from a sweep; {_FORCE}")
            self.work.mkdir(parents=True, exist_ok=True)

    def begin(self, manifest: dict[str, Any], *, overwrite: bool, retry: bool) -> set[int]:
        """Write the manifest, discard outdated points, and return those that stay. Needs the lock."""
        # A run that was taken for dead, and wakes up, has nowhere to write once its drafts are gone.
        with writing(self.path):
            for leftover in list(self.work.glob("run-*")):
                with suppress(FileNotFoundError):
                    shutil.rmtree(leftover.rename(self._new_run()), ignore_errors=True)
        finished = self.finished()
        kept = self._reusable(finished, manifest["identities"], overwrite=overwrite, retry=retry)
        with writing(self.path):
            for leftover in self.path.glob(f"{DRAFT_PREFIX}*"):
                leftover.unlink(missing_ok=True)
            changed = self.manifest() != manifest
            if changed or len(kept) < len(manifest["identities"]):
                for name in (RESULT, STATES, TABLE):
                    (self.path / name).unlink(missing_ok=True)
            for point in set(finished) - kept:
                with self.run() as run:
                    self.point(point).rename(run / "discarded")
            if changed:
                write_json(self.path / SWEEP, manifest)
            self.point(0).parent.mkdir(exist_ok=True)
        return kept

    def _reusable(self, finished: list[int], asked: list[str], *, overwrite: bool, retry: bool) -> set[int]:
        from resonator.results.arrays import read_stamp

        kept, outdated = set(), 0
        for point in finished:
            if (record := self.record(point)) is None:
                continue
            if point >= len(asked) or record["identity"] != asked[point]:
                outdated += "error" not in record
            elif "error" in record:
                if not retry:
                    kept.add(point)
            elif read_stamp(self.point(point) / ARRAYS) == record["stamp"]:
                kept.add(point)
        if outdated and not overwrite:
            raise InputError(
                f"the job or an input file has changed since {outdated} of the {len(finished)} points in "
                f"{self.path} were solved; {_FORCE} to replace those"
            )
        return kept

    def _new_run(self) -> Path:
        return self.work / f"run-{secrets.token_hex(4)}"

    def require_own(self, run: Path) -> None:
        """Raise `InputError` if the run was silent for so long that another has taken its place."""
        if not run.is_dir():
            raise InputError(f"another sweep has taken over {self.path}, since this one had stalled")

    @contextmanager
    def run(self) -> Iterator[Path]:
        """A new folder for claims and drafts. If a kill leaves it behind, the next run removes it."""
        path = self._new_run()
        try:
            with writing(self.path):
                path.mkdir()
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)

    def publish(
        self,
        point: int,
        outcome: Result | str,
        origin: dict[str, Any],
        run: Path,
        pieces: Iterable[Piece] = (),
        curves: Curves | None = None,
    ) -> None:
        """Save a point's result, or the reason why it has none."""
        self.require_own(run)
        draft = run / f"point-{point}"
        try:
            with writing(self.point(point)):
                draft.mkdir(exist_ok=True)  # it is there, empty, if the point's arrays failed
                if isinstance(outcome, str):
                    write_json(draft / ERROR, {"format": FORMAT, "error": outcome, **origin})
                elif curves is None:
                    save(outcome, draft, origin=origin, pieces=pieces)
                else:
                    save(outcome, draft, origin=origin | curve_fields(outcome, curves), pieces=pieces)
                    save_curves(replace(curves, states=outcome.states), draft, origin=origin)
                draft.rename(self.point(point))
        except InputError as error:  # named after its place in the sweep, not after the draft
            raise InputError(str(error).replace(str(draft), str(self.point(point)))) from error
