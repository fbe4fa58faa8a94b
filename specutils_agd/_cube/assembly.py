"""Join finished blocks into one solution, without holding it twice."""

import threading
from collections import deque
from collections.abc import Iterable

import numpy as np

from .._solver.solution import TABLES, Solution
from .._store.blocks import Outcome
from .blocks import Block


class Assembly:
    """Blocks, added in any order from any thread, and joined in their own order."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.bad_errors = 0
        self._due = deque(blocks)
        self._early: dict[Block, Outcome] = {}
        self._lock = threading.Lock()
        # A bytearray grows in place, where concatenating arrays would double the memory.
        self._tables = [bytearray() for _ in TABLES]
        self._kinds: list[np.dtype] = []

    def add(self, block: Block, outcome: Outcome) -> None:
        with self._lock:
            self.bad_errors += outcome.bad_errors
            self._early[block] = outcome
            while self._due and self._due[0] in self._early:
                part = self._early.pop(self._due.popleft()).solution
                arrays = part.tables.values()
                self._kinds = [array.dtype for array in arrays]
                for table, array in zip(self._tables, arrays, strict=True):
                    table.extend(array.tobytes())

    def solution(self) -> Solution:
        tables = zip(self._tables, self._kinds, strict=True)
        return Solution(*(np.frombuffer(table, kind) for table, kind in tables))
