"""Let a thread that is deep in a block learn that its run has ended."""

import threading
from concurrent.futures import CancelledError

_thread = threading.local()


def obey(stop: threading.Event) -> None:
    """Make this thread follow ``stop``."""
    _thread.stop = stop


def stop_if_asked() -> None:
    """Raise if the event that this thread follows has been set."""
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise CancelledError
