"""Choose which build of the kernels to run."""

import os
import threading
import warnings
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from .._exceptions import AGDWarning

VARIABLE = "SPECUTILS_AGD_KERNELS"
# Each build with the processor features that it needs, the fastest first.
_NEEDS = {"avx2": ("AVX2", "FMA3", "F16C"), "baseline": ()}
_SLOW = "as plain Python, about a thousand times slower"
_LOCK = threading.Lock()
_told: set[str] = set()


def runnable() -> list[str]:
    """List the builds that are installed and that this processor can run, the fastest first."""
    # NumPy's table of features is private; without it the baseline build is always safe.
    features = getattr(import_module("numpy._core._multiarray_umath"), "__cpu_features__", {})
    compiled = [
        name
        for name, needs in _NEEDS.items()
        if all(features.get(need) for need in needs) and find_spec(f"._{name}", __package__)
    ]
    return [*compiled, "python"]


def load(name: str) -> ModuleType:
    """Import one build; "python" is the source itself."""
    return import_module(".exports" if name == "python" else f"._{name}", __package__)


def _warn_once(message: str) -> None:
    with _LOCK:  # the threads of a cube may all arrive at once
        is_new = message not in _told
        _told.add(message)
    if is_new:
        warnings.warn(message, AGDWarning, stacklevel=3)


def _failure(name: str) -> str | None:
    """Return why a build cannot be loaded, such as its need of a newer C++ library."""
    try:
        if name != "python":
            load(name)
    except ImportError as error:
        return f"the {name} build of the kernels cannot be loaded ({' '.join(str(error).split())})"
    return None


def chosen() -> str:
    """Name the build to use: the one that is asked for, or else the fastest that loads."""
    choices = runnable()
    if name := os.environ.get(VARIABLE):
        if name not in choices:
            raise ValueError(f"{VARIABLE} is {name!r}, but only {', '.join(choices)} can run here")
        if cause := _failure(name):
            raise ValueError(f"{VARIABLE} is {name!r}, but {cause}")
        return name
    if (cause := _failure(choices[0])) is None:
        return choices[0]
    name = next(name for name in choices[1:] if _failure(name) is None)
    _warn_once(
        f"{cause}, so they run {_SLOW if name == 'python' else f'as the {name} build'}; "
        "reinstall specutils-agd from a wheel, or with the compiler that goes with this Python"
    )
    return name


@cache
def kernels() -> ModuleType:
    """Return the build in use."""
    if runnable() == ["python"] and not os.environ.get(VARIABLE):
        _warn_once(
            f"the kernels of specutils-agd are not compiled, so they run {_SLOW}; "
            "install a C++ compiler and reinstall the package"
        )
    return load(chosen())
