"""Progress bars."""

import sys
import threading
from functools import cache
from typing import Any
from weakref import WeakSet


@cache
def _bar_class() -> Any:
    from tqdm import tqdm

    # tqdm's own lock comes from multiprocessing, and making it would fix the start method.
    return type(
        "Bar", (tqdm,), {"_lock": threading.RLock(), "_instances": WeakSet(), "monitor_interval": 0}
    )


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar; with ``progress=None`` it shows only on a terminal or in a notebook."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return _bar_class()(disable=not progress, leave=False, **options)
