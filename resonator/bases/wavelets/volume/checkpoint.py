"""The solutions of a finished region on disk, so that a solve that was killed goes on from there.

Rank 0 reads and writes, one vector at a time, so the number of ranks may change between the runs.
"""

import hashlib
import json
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from resonator.bases.interface import Solution
from resonator.bases.wavelets.volume.resumable import Resumable
from resonator.bases.wavelets.volume.states import ProductWaves
from resonator.formats.atomic import atomic_path
from resonator.messages.errors import InputError
from resonator.tolerances import SINGLE_PRECISION

WORTH_SAVING = 5.0  # seconds since the solve began
_PATTERN = "checkpoint-????????????????.h5"
_NUMBERS = "theta", "states", "energies", "settled", "cvts", "sizes", "truncation"


@dataclass(frozen=True)
class Checkpoints:
    """Those of one job in a folder. Saving and restoring are collective."""

    folder: Path
    job: str  # what tells the job and the program from all others
    began: float = field(default_factory=time.monotonic)

    def save(self, search: Resumable[Any, Any]) -> None:
        """Write what a search has found so far. A disk that fails is no reason to lose the run."""
        import h5py

        stage = search.stage
        mpi = search.problem.samples.slabs.mpi
        if mpi.broadcast(time.monotonic() - self.began < WORTH_SAVING) or not stage.fits:
            return
        notes: dict[str, Any] = {"counted": bool(stage.counted), "blind": stage.blind, "span": _span(search)}
        notes |= {"aim": search.aim, "layout": search.describe() if stage.solutions else None}
        waves = [cast(ProductWaves, solution.waves) for solution in stage.solutions]
        parts = ((row, i, mpi.gather(u)) for row, w in enumerate(waves) for i, u in enumerate(w.vectors.T))
        with suppress(OSError, InputError), ExitStack() as stack:
            if mpi.rank == 0:
                self.folder.mkdir(parents=True, exist_ok=True)
                draft = stack.enter_context(atomic_path(self._path(search)))
                # Through a Python file a full disk is an OSError. HDF5's own driver would crash.
                file = stack.enter_context(h5py.File(stack.enter_context(draft.open("w+b")), "w"))
                file.attrs["notes"] = json.dumps(notes, default=_plain)
                for row, solution in enumerate(stage.solutions):
                    file.create_group(f"{row}/budget", track_order=True).update(solution.budget)
                    file[str(row)].update({name: getattr(solution, name) for name in _NUMBERS})
                    file.create_group(f"{row}/waves").update(_for_each_state(waves[row]))
                for row, column, slabs in parts:
                    file[f"{row}/vectors/{column}"] = np.concatenate(slabs)
        for _ in parts:  # The other ranks send theirs, and rank 0 takes the rest if it has failed.
            pass

    def restore(self, search: Resumable[Any, Any]) -> bool:
        """Give a search what was saved of it. False if nothing was."""
        import h5py

        stage = search.stage
        mpi = search.problem.samples.slabs.mpi
        with ExitStack() as stack:
            file: Any = None
            saved = None
            with suppress(OSError, KeyError, ValueError):
                if mpi.rank == 0:
                    file = stack.enter_context(h5py.File(self._path(search)))
                    rows = [_numbers(file[str(row)]) for row in range(len(file))]
                    saved = json.loads(file.attrs["notes"]), rows
            notes, rows = mpi.broadcast(saved) or ({}, [])
            if "layout" not in notes or not np.allclose(notes["span"], _span(search), SINGLE_PRECISION):
                return False
            stage.counted = notes["counted"]
            stage.blind = notes["blind"]
            search.aim = notes["aim"]
            for row, numbers in enumerate(rows):
                search.resume(notes["layout"])
                product = search.product_at(numbers["theta"])
                vectors = []
                for column in range(len(numbers["energies"])):
                    whole = file and file[f"{row}/vectors/{column}"][()].reshape(len(product.axes[0]), -1)
                    slabs = file and [whole[mpi.share(len(whole), rank)].ravel() for rank in range(mpi.size)]
                    vectors.append(mpi.scatter(slabs))
                parts = numbers.pop("waves") | {"vectors": np.array(vectors).T}
                waves = search.waves(product=product, samples=search.problem.samples, **parts)
                stage.solutions.append(Solution(**numbers, waves=waves))
        return True

    def _path(self, search: Resumable[Any, Any]) -> Path:
        region = search.stage.region
        key = self.job, search.scaled.method, search.sweep.thetas, f"{region.low:.5g}", region.share
        return self.folder / _PATTERN.replace("?" * 16, hashlib.sha256(repr(key).encode()).hexdigest()[:16])


def discard_checkpoints(folder: Path) -> None:
    """Remove those of all jobs from a folder."""
    for path in folder.glob(_PATTERN):
        with suppress(OSError):
            path.unlink()


def _span(search: Resumable[Any, Any]) -> list[float]:
    """What tells one region of a search from another of its kind, as when the disc round a target grows."""
    sectors = search.stage.region.sectors
    return [sectors[0].start, sectors[-1].stop, max(sector.depth for sector in sectors)]


def _for_each_state(waves: ProductWaves) -> dict[str, np.ndarray]:
    """Their arrays, but for the vectors."""
    return {
        name: own for name, own in vars(waves).items() if isinstance(own, np.ndarray) and name != "vectors"
    }


def _plain(value: Any) -> Any:
    """A NumPy number or a dataclass, for JSON."""
    return value.item() if isinstance(value, np.generic) else vars(value)


def _numbers(group: Any) -> dict[str, Any]:
    """All of a saved solution but its vectors."""
    numbers = {name: group[name][()] for name in _NUMBERS}
    for part in ("budget", "waves"):
        numbers[part] = {name: array[()] for name, array in group[part].items()}
    return numbers | {"theta": float(numbers["theta"])}
