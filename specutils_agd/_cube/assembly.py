"""Work through blocks, and join them into one solution without holding it twice."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._progress import progress_bar
from .._solver.solution import Solution
from .._store.blocks import Outcome, StoredSolution
from .blocks import Block
from .checkpoint import Checkpoint
from .engine import Blocked, Run


def _as_table(data: bytearray, kind: np.dtype) -> np.ndarray:
    # A spectrum of a list that failed has tables with no columns.
    return np.frombuffer(data, kind) if data else np.empty(0, kind)


class _Assembly:
    """Blocks, added in any order from any thread, and joined in their own order."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.bad_errors = 0
        self.texts: dict[int, str] = {}
        self._due = deque(blocks)
        self._early: dict[Block, Outcome] = {}
        self._lock = threading.Lock()
        # Runs of blocks that have the same columns. A bytearray grows in place, where
        # concatenating arrays would double the memory.
        self._runs: list[tuple[type[Solution], list[np.dtype], list[bytearray]]] = []

    def count(self, outcome: Outcome) -> None:
        self.bad_errors += outcome.bad_errors
        self.texts |= outcome.texts

    def add(self, block: Block, outcome: Outcome) -> None:
        with self._lock:
            self.count(outcome)
            self._early[block] = outcome
            while self._due and self._due[0] in self._early:
                part = self._early.pop(self._due.popleft()).solution
                arrays = part.tables.values()
                kinds = [array.dtype for array in arrays]
                if not self._runs or self._runs[-1][1] != kinds:
                    self._runs.append((type(part), kinds, [bytearray() for _ in kinds]))
                for table, array in zip(self._runs[-1][2], arrays, strict=True):
                    table.extend(array.tobytes())

    def solution(self) -> Solution:
        runs = [kind(*map(_as_table, tables, kinds)) for kind, kinds, tables in self._runs]
        return Solution.join(runs)


def solve_blocks(
    run: Run,
    source: Blocked,
    blocks: list[Block],
    work: Callable[[Any, Block], Outcome | None],
    store: Checkpoint | None,
    done: set[Block],
    check_files: Callable[[], None] = lambda: None,
    complete: Callable[[Solution], Solution] | None = None,
) -> tuple[Any, int, dict[int, str]]:
    """Do ``work`` on the blocks that are not ``done``; return what all the `Outcome`s have.

    With a ``store`` the solution stays there, and ``complete`` is as for `StoredSolution`.
    """
    counts = {"total": sum(map(len, blocks)), "initial": sum(map(len, done))}
    assembly = _Assembly(blocks)
    with progress_bar(run.progress, unit=" spectra", unit_scale=True, **counts) as bar:

        def finish(block: Block, outcome: Outcome | None) -> None:
            check_files()
            if outcome is not None and store is not None:
                store.blocks.save(block.first, outcome)
            elif outcome is not None:
                assembly.add(block, outcome)
            bar.update(len(block))

        try:
            run.engine.run(source, [block for block in blocks if block not in done], work, finish)
        except Exception:
            check_files()  # the likelier cause of a failed read
            raise
    if store is None:
        return assembly.solution(), assembly.bad_errors, assembly.texts
    edges = [*(block.first for block in blocks), counts["total"]]
    solution = StoredSolution(store.blocks, edges, complete)
    for number in range(len(blocks)):
        assembly.count(solution.load(number))
    return solution, assembly.bad_errors, assembly.texts
