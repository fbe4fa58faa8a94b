"""Bin the emission to the resolution that its lines need, which bounds the cost of a fit."""

from typing import NamedTuple

import numpy as np

from .tuning import BIN_PER_STDDEV, FEWEST_BINS, FINE_REACH, TOLERANCE, TOLERANCE_FLOOR


class Bins(NamedTuple):
    """Emission on an ascending axis, with errors that may be treated as independent."""

    v: np.ndarray
    flux: np.ndarray
    noise: np.ndarray
    error: np.ndarray  # the noise and the tolerance together


def bin_emission(v: np.ndarray, flux: np.ndarray, noise: np.ndarray, lines: np.ndarray) -> Bins:
    """Average ascending channels, finely near ``lines`` (rows of peak, mean and stddev)."""
    wanted = np.full(v.size, np.ptp(v) / FEWEST_BINS)
    for mean, stddev in lines[:, 1:3]:
        wanted = np.minimum(wanted, BIN_PER_STDDEV * np.maximum(stddev, abs(v - mean) / FINE_REACH))
    steps = np.diff(v)
    position = np.append(0, np.cumsum(steps / np.minimum(wanted[1:], wanted[:-1])))
    starts = np.flatnonzero(np.diff(np.floor(position), prepend=-1))
    count = np.diff(starts, append=v.size)
    weight = noise**-2
    total = np.add.reduceat(weight, starts)
    v, flux = (np.add.reduceat(weight * values, starts) / total for values in (v, flux))
    bright = abs(flux) + TOLERANCE_FLOOR * flux.max()
    flaw = TOLERANCE * bright / np.sqrt(count * np.median(steps))
    return Bins(v, flux, total**-0.5, np.hypot(total**-0.5, flaw))
