"""Keep the warnings of libraries from the user, in one thread only.

`warnings.catch_warnings` swaps the state of the whole process, so it swallows the warnings of
other threads, and two that overlap leave it changed for good. The filter here matches only in
the thread that asked for it.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# astropy uses catch_warnings itself, so its readers must take turns.
TURN = threading.RLock()


@contextmanager
def quietly() -> Iterator[list[tuple[type, str]]]:
    """Ignore this thread's warnings, and yield a list that gathers their classes and texts."""
    caught: list[tuple[type, str]] = []
    thread, text = threading.get_ident(), ""

    # A filter is asked whether it matches the text, and then whether it matches the class.
    class Matcher(type):
        def match(cls, message: str) -> bool:
            nonlocal text
            if threading.get_ident() == thread:
                text = message
            return True

        def __subclasscheck__(cls, category: type) -> bool:
            if ours := threading.get_ident() == thread:
                caught.append((category, text))
            return ours

    matcher = Matcher("Quiet", (Warning,), {})
    entry = ("ignore", matcher, matcher, None, 0)
    with TURN:
        filters: Any = warnings.filters
        filters.insert(0, entry)
        try:
            yield caught
        finally:
            thread = -1  # Disarms any copy that was made of the filters meanwhile.
            with suppress(ValueError):
                filters.remove(entry)
