"""A sweep on disk.

    sweep.json        the job, and what each point asks
    points/000012/    a finished point: what `solve -o` saves, or `error.json`
    result.json       once every point is finished: all of them, with their tracks
    states.csv        the same as a table
    curves.csv        their scattering curves, if the job asks for any; likewise the tables of spectra
    .work/            locks, and the claims and drafts of the run under way

A point is written under `.work` and moved into `points` in one step, so it is there whole or not at all.
"""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from resonator.formats.atomic import DRAFT_PREFIX, write_text, writing
from resonator.messages.errors import InputError
from resonator.results.arrays import read_stamp
from resonator.results.document import require_format
from resonator.results.folder import ARRAYS, RESULT, STATES, SWEEP, USE_FORCE, read_json
from resonator.solving.kinds import KINDS

ERROR = "error.json"
_SUMMARY = (RESULT, STATES, *(name for kind in KINDS for name in kind.files.beside if name != ARRAYS))
Record = dict[str, Any]  # a point, as its `result.json` or `error.json` holds it


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Replace a file by a document, atomically."""
    write_text(path, json.dumps(content, allow_nan=False) + "\n")


class Folder:
    """The files of one sweep, and of one run in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / ".work"
        self.run = self._new_run()  # for claims and drafts, made by `begin`

    def point(self, point: int) -> Path:
        """Give the folder of a point."""
        return self.path / "points" / f"{point:06}"

    def finished(self) -> list[int]:
        """List the points that have a folder."""
        first = self.point(0)
        with writing(self.path):
            names = os.listdir(first.parent) if first.parent.exists() else []
        return sorted(int(name) for name in names if len(name) == len(first.name) and name.isdecimal())

    def manifest(self) -> dict[str, Any] | None:
        """Read `sweep.json`, or give None if it is missing or damaged."""
        content = read_json(self.path / SWEEP)
        if not isinstance(content.get("format"), int):
            return None
        require_format(content["format"], self.path / SWEEP)
        return content if {"sweep", "identities"} <= content.keys() else None

    def record(self, point: int) -> Record | None:
        """Read a point's document, or give None if it is not finished."""
        record = read_json(self.point(point) / RESULT) or read_json(self.point(point) / ERROR)
        return record if "identity" in record else None

    def check(self, overwrite: bool) -> None:
        """Make the folder, unless it has files that a sweep would replace and that no sweep wrote."""
        with writing(self.path):
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"cannot save in {self.path}: it is not a folder")
            found = [name for name in (SWEEP, *_SUMMARY) if (self.path / name).exists()]
            found += [str(self.point(point).relative_to(self.path)) for point in self.finished()[:1]]
            if found and not overwrite and self.manifest() is None:
                raise InputError(f"{self.path} holds {found[0]}, which is not from a sweep; {USE_FORCE}")
            self.work.mkdir(parents=True, exist_ok=True)

    def begin(self, manifest: dict[str, Any], overwrite: bool, retry: bool) -> set[int]:
        """Write the manifest, discard outdated points, and return those that stay. Needs the lock."""
        with writing(self.path):
            # A run that was taken for dead, and wakes up, has nowhere to write once its drafts are gone.
            for leftover in list(self.work.glob("run-*")):
                self._discard(leftover)
            self.run.mkdir()  # only now, since those drafts may have filled the disk
            finished = self.finished()
            kept = self._reusable(finished, manifest["identities"], overwrite, retry)
            for leftover in self.path.glob(f"{DRAFT_PREFIX}*"):
                leftover.unlink(missing_ok=True)
            changed = self.manifest() != manifest
            if changed or len(kept) < len(manifest["identities"]):
                for name in _SUMMARY:
                    (self.path / name).unlink(missing_ok=True)
            for point in set(finished) - kept:
                self._discard(self.point(point))
            if changed:
                write_json(self.path / SWEEP, manifest)
            self.point(0).parent.mkdir(exist_ok=True)
        return kept

    def _discard(self, folder: Path) -> None:
        """Take a folder away in one step, and only then delete it."""
        with suppress(FileNotFoundError):
            shutil.rmtree(folder.rename(self._new_run()), ignore_errors=True)

    def _new_run(self) -> Path:
        return self.work / f"run-{secrets.token_hex(4)}"

    def _reusable(self, finished: list[int], asked: list[str], overwrite: bool, retry: bool) -> set[int]:
        kept = set()
        outdated = 0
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
                f"{self.path} were solved; {USE_FORCE} to replace those"
            )
        return kept

    def require_own(self) -> None:
        """Raise `InputError` if this run was silent for so long that another has taken its place."""
        if not self.run.is_dir():
            raise InputError(f"another sweep has taken over {self.path}, since this one had stalled")

    @contextmanager
    def publishing(self, point: int) -> Iterator[Path]:
        """Yield a draft of a point's folder, and move it into place once it is written."""
        self.require_own()
        draft = self.run / f"point-{point}"
        try:
            with writing(self.point(point)):
                draft.mkdir(exist_ok=True)  # it is there, empty, if the point's arrays failed
                yield draft
                draft.rename(self.point(point))
        except InputError as error:  # named after its place in the sweep, not after the draft
            raise InputError(str(error).replace(str(draft), str(self.point(point)))) from error
