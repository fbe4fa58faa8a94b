"""Run a function on blocks through Dask: on threads, or on a cluster."""

import io
import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple, Protocol

import cloudpickle
import dask.threaded
import numpy as np
from dask.system import CPU_COUNT

from .._exceptions import AGDWarning
from .._inputs.cubes import Box, Part, holder
from .._settings import check_integer
from .blocks import Block
from .stopping import obey


class Blocked(Protocol):
    """A cube, a stack or a list of spectra, which gives each block's task its own part."""

    def part(self, box: Box) -> Any: ...


class _Scales(cloudpickle.Pickler):
    """Add up the size of the arrays that an object holds, without copying them."""

    total = 0

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, np.ndarray):
            self.total += item.nbytes
            return "array"
        return None


def _for_travel(part: Part, size: int) -> Part:
    """Leave the reading to the worker, unless the recipe carries the whole cube with it."""
    if any(map(holder, part.arrays.values())):  # another cluster has it
        return part.fetch()
    scales = _Scales(io.BytesIO())
    scales.dump(part.arrays)
    return part.fetch() if scales.total > 8 * size else part


def _with_arrays(
    work: Callable[[Part, Block], Any], part: Part, held: dict[str, Any], block: Block
) -> Any:
    return work(Part(part.axis, part.unit, part.arrays | held), block)


def on_threads(
    work: Callable[[Block], None], blocks: Sequence[Block], workers: int = CPU_COUNT
) -> None:
    """Call ``work`` on each block."""
    # Blocks start in order, whichever task Dask picks, so that few wait to be joined.
    waiting, stop = deque(blocks), threading.Event()
    graph = {f"block-{index}": (lambda: work(waiting.popleft()),) for index in range(len(blocks))}
    if min(workers, len(blocks)) <= 1:
        dask.get(graph, list(graph))
        return
    # Leaving the pool waits for running blocks, so nothing is written after an error.
    with ThreadPoolExecutor(workers, initializer=obey, initargs=(stop,)) as pool:
        try:
            dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            stop.set()


class Engine:
    """Threads, or the workers of a ``dask.distributed`` client."""

    def __init__(self, workers: int | None, client: Any) -> None:
        self.client = client
        if client is None:
            self.workers = CPU_COUNT if workers is None else check_integer("workers", workers, 1)
        elif workers is not None:
            raise ValueError("give workers or client, not both: a cluster has its own workers")
        elif not hasattr(client, "nthreads"):
            raise TypeError(f"client must be a dask.distributed.Client, not {client!r}")
        else:
            self.workers = self._cluster_threads()
            if not client.nthreads():
                warnings.warn(
                    "the cluster has no workers; waiting for one", AGDWarning, stacklevel=3
                )

    def _cluster_threads(self) -> int:
        # An adaptive cluster has no workers until it is given tasks.
        return max(sum(self.client.nthreads().values()), 2)

    def run(
        self,
        source: Blocked,
        blocks: Sequence[Block],
        work: Callable[[Any, Block], Any],
        finish: Callable[[Block, Any], None],
    ) -> None:
        """Call ``work`` on each block, and ``finish`` on its result in this process."""
        if self.client is not None:
            self._run_on_cluster(source, blocks, work, finish)
        else:
            on_threads(lambda b: finish(b, work(source.part(b.box), b)), blocks, self.workers)

    def _submit(self, work: Callable[[Part, Block], Any], part: Any, block: Block) -> Any:
        if not isinstance(part, Part):  # the entries of a list, whose files the worker reads
            return self.client.submit(work, part, block, pure=False)
        # What is persisted on the cluster goes from worker to worker.
        arrays = part.arrays.items()
        held = {name: self.client.compute(a) for name, a in arrays if holder(a) is self.client}
        rest = Part(part.axis, part.unit, {name: a for name, a in arrays if name not in held})
        return self.client.submit(
            _with_arrays, work, _for_travel(rest, part.arrays["flux"].size), held, block, pure=False
        )

    def _run_on_cluster(
        self,
        source: Blocked,
        blocks: Sequence[Block],
        work: Callable[[Any, Block], Any],
        finish: Callable[[Block, Any], None],
    ) -> None:
        from distributed import as_completed

        waiting = iter(blocks)
        running: dict[Any, Block] = {}
        queue = as_completed(loop=self.client.loop)

        def top_up() -> None:
            # A few blocks a thread keep workers busy, and bound the data in flight.
            for block in islice(waiting, max(4 * self._cluster_threads() - len(running), 0)):
                future = self._submit(work, source.part(block.box), block)
                running[future] = block
                queue.add(future)

        try:
            top_up()
            for future in queue:
                finish(running[future], future.result())
                del running[future]
                top_up()
        finally:
            self.client.cancel(list(running))


class Run(NamedTuple):
    """How a caller wants many spectra to be worked through."""

    engine: Engine
    block_size: int
    checkpoint: str | os.PathLike[str] | None
    progress: bool | None
