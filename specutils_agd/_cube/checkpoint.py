"""Keep finished blocks on disk, so that a run can be resumed.

A checkpoint is a folder. ``checkpoint.json`` describes the run, and each ``block-N.npz`` holds
the block that starts at spectrum N, with a digest of the data that it came from.
"""

import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import atomic_path
from .._boundary.cubes import Source
from .._boundary.solution import TABLES, Solution
from .._boundary.solver import Solver
from .._settings import from_record, to_record
from .._store import version1
from .blocks import Block, Outcome

FORMAT = "specutils-agd checkpoint"
FORMAT_VERSION = 2


def describe_run(source: Source, solver: Solver, neighbors: bool, sample: str) -> dict[str, Any]:
    """Return what two runs must share; ``sample`` is a fingerprint of some of the data."""
    inside = np.ones(1, bool) if solver.inside is None else solver.inside
    return {
        "shape": [source.axis.values.size, *source.frame.shape],
        "units": [source.axis.unit.to_string(), source.unit.to_string()],
        "spectral axis": hashlib.sha256(source.axis.values.astype("<f8").data).hexdigest(),
        "data or noise": sample,
        "settings": to_record(solver.settings),
        "region": hashlib.sha256(np.packbits(inside).data).hexdigest(),
        "use of neighbors": neighbors,
    }


class Checkpoint:
    """A folder of finished blocks, made anew or checked against the run in hand.

    ``block_size`` and ``pooled`` are those of the run that began it.
    """

    def __init__(
        self, path: str | os.PathLike[str], run: dict[str, Any], block_size: int, pooled: Any
    ) -> None:
        self.folder = Path(path).expanduser()
        manifest = self.folder / "checkpoint.json"
        if not manifest.is_file():
            record = {"run": run, "block_size": block_size, "pooled": pooled}
            self._begin(manifest, record)
        try:
            record = json.loads(manifest.read_bytes())
            if record["format"] != FORMAT or record["format_version"] not in (1, FORMAT_VERSION):
                raise ValueError("it is of a later format; upgrade specutils-agd")
            self.block_size = max(int(record["block_size"]), 1)
            self.pooled = record["pooled"] if "pooled" in record else version1.pooled(record)
            # A later release may have more settings than the record names.
            settings = to_record(from_record(record["run"]["settings"]))
            stored = json.loads(json.dumps(record["run"] | {"settings": settings}))
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"cannot use {manifest}: {error}") from error
        for name, value in json.loads(json.dumps(run)).items():
            if stored.get(name) != value:
                raise self.refusal(name)

    def _begin(self, manifest: Path, record: dict[str, Any]) -> None:
        if self.folder.is_file() or any(self.folder.glob("[!.]*")):
            raise FileExistsError(
                f"{self.folder} exists and is not a checkpoint; name a new or empty folder"
            )
        self.folder.mkdir(parents=True, exist_ok=True)
        text = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **record}, indent=2)
        with atomic_path(manifest, overwrite=False) as partial:
            partial.write_text(text + "\n", "utf-8")

    def refusal(self, what: str) -> ValueError:
        """Return the error for a checkpoint whose run differs in ``what``."""
        return ValueError(
            f"the checkpoint {self.folder} is from a run that differs in its {what}; "
            "name another folder, or delete this one to start again"
        )

    def _path(self, block: Block) -> Path:
        return self.folder / f"block-{block.first:012d}.npz"

    def save(self, block: Block, outcome: Outcome) -> None:
        """Store a finished block."""
        tables: dict[str, Any] = outcome.solution.tables
        notes = np.array([outcome.fingerprint, str(block.first), str(outcome.bad_errors)])
        with atomic_path(self._path(block), overwrite=True) as partial:
            np.savez(partial, notes=notes, **tables)

    def load(self, block: Block) -> Outcome | None:
        """Return a stored block, or None if it is missing or damaged."""
        try:
            with self._path(block).open("rb") as stream, np.lib.npyio.NpzFile(stream) as stored:
                if stored.zip is None or stored.zip.testzip():
                    return None
                if "summary" in stored:
                    solution = version1.block_solution(stored)
                else:
                    solution = Solution(*(stored[name] for name in TABLES))
                fingerprint, first, bad_errors = stored["notes"].tolist()
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None
        if (int(first), len(solution)) != (block.first, len(block)):
            return None
        return Outcome(solution, int(bad_errors), fingerprint)
