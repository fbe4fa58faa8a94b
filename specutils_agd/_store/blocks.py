"""Finished blocks of a cube in a folder, and the solution that is read from them on demand.

``block-N.npz`` holds the block that starts at spectrum N.
"""

import io
import json
import threading
import zipfile
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import atomic_path
from .._records.checksums import with_checksums
from .._records.lists import Listed
from .._solver.solution import Solution
from . import version1

MANIFEST = "checkpoint.json"
# Blocks that were read last stay in memory, up to this many bytes.
_CACHED_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished block, with a digest of the data that it came from."""

    solution: Solution
    bad_errors: int
    fingerprint: str
    texts: dict[int, str] = field(default_factory=dict)  # those that a `Listed` refers to


@dataclass(frozen=True)
class BlockFolder:
    """The blocks of one run; ``run`` is a digest by which they are told from any other's."""

    folder: Path
    run: str

    def _path(self, first: int) -> Path:
        return self.folder / f"block-{first:012d}.npz"

    def is_visible(self) -> bool:
        """Tell whether this machine sees the folder."""
        return (self.folder / MANIFEST).is_file()

    def keep(self, first: int, outcome: Outcome) -> Outcome | None:
        """Store a finished block if this machine can, or else return it."""
        if not self.is_visible():
            return outcome
        self.save(first, outcome)
        return None

    def save(self, first: int, outcome: Outcome) -> None:
        """Store a finished block."""
        tables: dict[str, Any] = outcome.solution.tables
        if outcome.texts:
            tables["texts"] = np.array(json.dumps(list(outcome.texts.items())))
        notes = np.array([outcome.fingerprint, str(first), str(outcome.bad_errors), self.run])
        with atomic_path(self._path(first), overwrite=True) as partial:
            np.savez(partial, notes=notes, **tables)

    def load(self, first: int, count: int) -> Outcome | None:
        """Return a stored block, or None if it is missing, damaged or of another run."""
        try:
            with zipfile.ZipFile(self._path(first)) as archive:
                # Reading a member whole verifies its checksum.
                stored = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
            fingerprint, start, bad_errors, *run = stored["notes"].tolist()
            if "summary" in stored:
                solution = version1.block_solution(stored)
            else:
                kind = Listed if "texts" in stored else Solution
                solution = kind(**{name: stored[name] for name in kind.NAMES if name in stored})
            texts = dict(json.loads(str(stored.get("texts", "[]"))))
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
        ):
            return None
        if (int(start), len(solution)) != (first, count) or run not in ([], [self.run]):
            return None
        return Outcome(solution, int(bad_errors), fingerprint, texts)


class StoredSolution:
    """A `Solution` that stays on disk. ``edges`` are where its blocks start, and the last ends.

    ``complete`` gives a block from an older release the columns that it lacks.
    """

    def __init__(
        self, blocks: BlockFolder, edges: list[int], complete: Callable[[Solution], Solution] | None
    ) -> None:
        self.blocks, self.edges, self._complete = blocks, np.array(edges), complete
        self._cache: OrderedDict[int, Solution] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredSolution, (self.blocks, self.edges.tolist(), self._complete)

    def __len__(self) -> int:
        return int(self.edges[-1])

    def load(self, number: int) -> Outcome:
        """Read a block from disk, and keep it at hand."""
        first, last = self.edges[number : number + 2].tolist()
        if (outcome := self.blocks.load(first, last - first)) is None:
            raise OSError(
                f"a block of the checkpoint {self.blocks.folder}, which holds this result, is "
                "missing or damaged; run the same decomposition again to mend it"
            )
        solution = outcome.solution
        if self._complete is not None:
            solution = with_checksums(self._complete(solution))
        with self._lock:
            self._bytes += 0 if number in self._cache else solution.nbytes
            self._cache[number] = solution
            while self._bytes > _CACHED_BYTES and len(self._cache) > 1:
                self._bytes -= self._cache.popitem(last=False)[1].nbytes
        return replace(outcome, solution=solution)

    def _block(self, number: int) -> Solution:
        cached = self._cache.get(number)
        return self.load(number).solution if cached is None else cached

    def rows(self, first: int, last: int) -> Solution:
        """Read the spectra from ``first`` up to ``last``."""
        start, stop = np.searchsorted(self.edges, [first, min(last, len(self)) - 1], "right") - 1
        parts = ((self._block(n), self.edges[n]) for n in range(start, stop + 1))
        return Solution.join([part.rows(max(first - at, 0), last - at) for part, at in parts])

    def take(self, index: np.ndarray) -> Solution:
        """Read spectra in any order."""
        if index.size == 0:
            return self._block(0).take(index)
        homes = np.searchsorted(self.edges, index, "right") - 1
        parts = [self._block(n).take(index[homes == n] - self.edges[n]) for n in np.unique(homes)]
        return Solution.join(parts).take(np.argsort(np.argsort(homes, kind="stable")))
