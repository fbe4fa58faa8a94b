"""Read results and checkpoints of format version 1. Nothing here may change."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._solver.solution import PARAMETERS, Solution, make_table

RELEASE = "0.1.0"  # the one that wrote this format
_FITS = (
    "n_components",
    "status",
    "noise",
    "noise_correlation",
    "noise_length",
    "reduced_chi2",
    "n_guesses",
    "log_alpha",
)
_COMPONENTS = (*PARAMETERS, *(f"{name}_error" for name in (*PARAMETERS, "area")), "significance")
_FLAGS = {b"blended": 1, b"edge": 2, b"unresolved": 4, b"masked": 8, b"saturated": 16}


def pooled(record: dict[str, Any]) -> dict[str, float] | None:
    """Return `Solver.pooled`."""
    pair = record["pooled_noise"]
    return pair and {"correlation": pair[0], "length": pair[1]}


def _solution(summary: np.ndarray, lines: np.ndarray, guesses: np.ndarray) -> Solution:
    fits, series = dict(zip(_FITS, summary.T, strict=False)), summary[:, len(_FITS) :]
    fits |= {"n_terms": np.full(len(summary), series.shape[1]), "n_ignored": np.zeros(len(summary))}
    for name in ("status", "n_components", "n_guesses", "n_terms", "n_ignored"):
        fits[name] = fits[name].astype(np.int32)
    components = dict(zip(_COMPONENTS, lines.T, strict=False))
    return Solution(
        make_table(fits),
        make_table(components | {"flags": lines[:, -1].astype(np.int32)}),
        make_table(dict(zip(PARAMETERS, guesses.T, strict=True))),
        make_table({"value": series.ravel()}),
        make_table(dict.fromkeys(("first", "last"), np.zeros(0, np.int32))),
    )


def block_solution(stored: Mapping[str, np.ndarray]) -> Solution:
    """Read a block of a checkpoint."""
    return _solution(stored["summary"], stored["lines"], stored["guesses"])


def result_solution(hdus: Any, prefix: str) -> Solution:
    """Read the extensions of a result."""
    components, fits, guesses = (hdus[prefix + n].data for n in ("COMPONENTS", "FITS", "GUESSES"))
    text = np.asarray(components)["flags"]
    flags = sum(bit * (np.char.find(text, name) >= 0) for name, bit in _FLAGS.items())
    terms = [name for name in fits.names if name.startswith("baseline_")]
    return _solution(
        np.column_stack([fits[name] for name in (*_FITS, *terms)]),
        np.column_stack([*(components[name] for name in _COMPONENTS), flags]),
        np.column_stack([guesses[name] for name in PARAMETERS]),
    )
