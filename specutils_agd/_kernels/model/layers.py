"""Two-phase transfer of the 21 cm line (Heiles & Troland 2003), through a stored Jacobian.

``params`` (n, 4) holds the absorbers (peak optical depth, mean, stddev, spin temperature) and then
the emission-only components (peak brightness, mean, stddev, fraction in front of the absorbers).
The axis is in km/s and the flux in K. A trial always holds all the components. From FORM on,
``state`` lists the absorbers from the nearest to the farthest.

The priors of `layer_priors` couple components that do not meet, so every span is the whole band.
``shapes`` has four columns of that length for each component, written only within its window.
"""

import numpy as np

from ..layout import (
    AMPLITUDE,
    BASIS,
    BLOCK,
    FLUX,
    FORM,
    MEAN,
    PATTERN,
    SEEN,
    STDDEV,
    TRIAL,
    WEIGHT,
    IntMatrix,
    Matrix,
    Vector,
    X,
)
from ..numerics.channels import add_row, blocks_within, dot, fill_row, n_blocks
from ..numerics.special import bell, decay
from .layer_priors import FRONT, N_ABSORBERS, SKY, SPIN, SPIN_UNIT, add_layer_priors

# Rows of ``data``, counted from BASIS, as there is no baseline.
THROUGH = 0  # the share of light that passes all the absorbers
ARRIVING = 1  # the light of the absorbers and of all behind them
BEHIND = 2  # the light that falls on the farthest absorber
LAYER_ROWS = 3

LAYER_REACH = 5.0  # in stddevs, where a line has fallen to 4e-6


def layer_window(data: Matrix, settings: Vector, params: Matrix, k: int) -> tuple[int, int]:
    """Find the blocks that component ``k`` reaches."""
    lo, hi = blocks_within(data, settings, params[k, MEAN], LAYER_REACH * params[k, STDDEV])
    return lo, hi


def layer_column(data: Matrix, k: int, p: int, block: int) -> int:
    """Return the place in ``shapes`` of a block of column ``p`` of component ``k``."""
    return ((4 * k + p) * n_blocks(data) + block) * BLOCK


def _draw_profile(data: Matrix, params: Matrix, k: int, lo: int, hi: int, shapes: Vector) -> None:
    start: int = max(lo * BLOCK, 0)
    at: int = max(layer_column(data, k, 0, lo), 0)
    mean: float = params[k, MEAN]
    inverse: float = 1.0 / params[k, STDDEV]
    for i in range((hi - lo) * BLOCK):
        shapes[at + i] = bell((data[X, start + i] - mean) * inverse)


def _absorb(data: Matrix, params: Matrix, k: int, lo: int, hi: int, shapes: Vector) -> None:
    """Put absorber ``k`` behind those so far."""
    start: int = max(lo * BLOCK, 0)
    profile: int = max(layer_column(data, k, 0, lo), 0)
    nearer: int = max(layer_column(data, k, 1, lo), 0)
    share: int = max(layer_column(data, k, 3, lo), 0)
    depth: float = params[k, AMPLITUDE]
    spin: float = SPIN_UNIT * params[k, SPIN]
    for i in range((hi - lo) * BLOCK):
        shapes[share + i] = 1.0 - decay(depth * shapes[profile + i])
    for i in range((hi - lo) * BLOCK):
        taken: float = data[BASIS + THROUGH, start + i] * shapes[share + i]
        passed: float = data[BASIS + THROUGH, start + i] - taken
        light: float = data[BASIS + ARRIVING, start + i] + spin * taken
        data[BASIS + THROUGH, start + i] = passed
        data[BASIS + ARRIVING, start + i] = light
        shapes[share + i] = taken
        shapes[nearer + i] = light + spin * passed


def _shine(data: Matrix, params: Matrix, k: int, lo: int, hi: int, shapes: Vector) -> None:
    """Add emission-only component ``k``, in front of the absorbers and behind them."""
    start: int = max(lo * BLOCK, 0)
    profile: int = max(layer_column(data, k, 0, lo), 0)
    near: float = params[k, AMPLITUDE] * params[k, FRONT]
    far: float = params[k, AMPLITUDE] - near
    for i in range((hi - lo) * BLOCK):
        data[SEEN, start + i] += near * shapes[profile + i]
        data[BASIS + BEHIND, start + i] += far * shapes[profile + i]


def transfer(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, shapes: Vector
) -> float:
    """Write the brightness to SEEN and the residual to TRIAL; return chi-squared.

    A component's first column gets its unit profile. An absorber's second gets the light that
    would arrive if it were backed by a wall at its own temperature, and its fourth the share of
    that temperature that does arrive.
    """
    absorbers: int = int(settings[PATTERN + N_ABSORBERS])
    sky: float = settings[PATTERN + SKY]
    fill_row(data, SEEN, -sky)
    fill_row(data, BASIS + THROUGH, 1.0)
    fill_row(data, BASIS + ARRIVING, 0.0)
    fill_row(data, BASIS + BEHIND, sky)
    for place in range(len(params)):
        k: int = int(state[FORM + place]) if place < absorbers else place
        lo, hi = layer_window(data, settings, params, k)
        _draw_profile(data, params, k, lo, hi, shapes)
        if place < absorbers:
            _absorb(data, params, k, lo, hi, shapes)
        else:
            _shine(data, params, k, lo, hi, shapes)
    for i in range(n_blocks(data) * BLOCK):
        data[BASIS + ARRIVING, i] += data[BASIS + THROUGH, i] * data[BASIS + BEHIND, i]
    add_row(data, SEEN, BASIS + ARRIVING, 1.0)
    for i in range(n_blocks(data) * BLOCK):
        data[TRIAL, i] = (data[FLUX, i] - data[SEEN, i]) * data[WEIGHT, i]
    return dot(data, TRIAL, TRIAL, 0, n_blocks(data))


def add_light(
    data: Matrix, settings: Vector, params: Matrix, shapes: Vector, weight: float, out: Matrix
) -> None:
    """After `transfer`, add to ``out`` (n + 1, channels) each one's light, then the sky's dip."""
    for k in range(len(params)):
        lo, hi = layer_window(data, settings, params, k)
        start: int = max(lo * BLOCK, 0)
        if k < settings[PATTERN + N_ABSORBERS]:
            share: int = max(layer_column(data, k, 3, lo), 0)
            spin: float = weight * SPIN_UNIT * params[k, SPIN]
            for i in range((hi - lo) * BLOCK):
                out[k, start + i] += spin * shapes[share + i]
        else:
            profile: int = max(layer_column(data, k, 0, lo), 0)
            near: float = weight * params[k, AMPLITUDE] * params[k, FRONT]
            far: float = weight * params[k, AMPLITUDE] - near
            for i in range((hi - lo) * BLOCK):
                height: float = near + far * data[BASIS + THROUGH, start + i]
                out[k, start + i] += height * shapes[profile + i]
    sky: float = weight * settings[PATTERN + SKY]
    last: int = len(params)
    for i in range(n_blocks(data) * BLOCK):
        out[last, i] += sky * (data[BASIS + THROUGH, i] - 1.0)


def finish_layers(data: Matrix, settings: Vector, params: Matrix, shapes: Vector) -> None:
    """Turn what `transfer` left in ``shapes`` into the weighted Jacobian."""
    for k in range(len(params)):
        lo, hi = layer_window(data, settings, params, k)
        start: int = max(lo * BLOCK, 0)
        size: int = (hi - lo) * BLOCK
        first: int = max(layer_column(data, k, 0, lo), 0)
        second: int = max(layer_column(data, k, 1, lo), 0)
        third: int = max(layer_column(data, k, 2, lo), 0)
        fourth: int = max(layer_column(data, k, 3, lo), 0)
        if k < settings[PATTERN + N_ABSORBERS]:
            scale: float = SPIN_UNIT / params[k, AMPLITUDE]
            for i in range(size):
                # More opacity brings the light closer to that of the wall.
                change: float = shapes[second + i] - data[BASIS + ARRIVING, start + i]
                shapes[first + i] *= change * data[WEIGHT, start + i]
                shapes[fourth + i] *= scale * data[WEIGHT, start + i]
        else:
            far: float = 1.0 - params[k, FRONT]
            for i in range(size):
                weighted: float = shapes[first + i] * data[WEIGHT, start + i]
                hidden: float = weighted * (1.0 - data[BASIS + THROUGH, start + i])
                shapes[first + i] = weighted - far * hidden
                shapes[fourth + i] = hidden
        mean: float = params[k, MEAN]
        inverse: float = 1.0 / params[k, STDDEV]
        for i in range(size):
            u: float = (data[X, start + i] - mean) * inverse
            by_mean: float = shapes[first + i] * u
            shapes[second + i] = by_mean
            shapes[third + i] = by_mean * u


def layer_windows(data: Matrix, settings: Vector, params: Matrix) -> IntMatrix:
    """Return (n, 2): `layer_window` of each component."""
    windows: IntMatrix = np.empty((len(params), 2), dtype=np.int64)
    for k in range(len(params)):
        lo, hi = layer_window(data, settings, params, k)
        windows[k, 0] = lo
        windows[k, 1] = hi
    return windows


def project_layers(
    data: Matrix,
    windows: IntMatrix,
    shapes: Vector,
    count: int,
    vector: Vector,
    origin: int,
    lo: int,
    hi: int,
    out: Vector,
) -> None:
    """Write J'v for the first ``count`` components to ``out`` (4n,).

    v is blocks ``lo`` to ``hi`` of the band that starts at ``origin`` in ``vector``.
    """
    for k in range(count):
        block: int = max(lo, windows[k, 0])
        start: int = max(origin + block * BLOCK, 0)
        first: int = max(layer_column(data, k, 0, block), 0)
        second: int = max(layer_column(data, k, 1, block), 0)
        third: int = max(layer_column(data, k, 2, block), 0)
        fourth: int = max(layer_column(data, k, 3, block), 0)
        # Four sums at once keep the processor busy, where one would wait on itself.
        by_peak: float = 0.0
        by_mean: float = 0.0
        by_stddev: float = 0.0
        by_last: float = 0.0
        for i in range((min(hi, windows[k, 1]) - block) * BLOCK):
            value: float = vector[start + i]
            by_peak += value * shapes[first + i]
            by_mean += value * shapes[second + i]
            by_stddev += value * shapes[third + i]
            by_last += value * shapes[fourth + i]
        out[4 * k] = by_peak
        out[4 * k + 1] = by_mean
        out[4 * k + 2] = by_stddev
        out[4 * k + 3] = by_last


def band_of(data: Matrix, row: int) -> Vector:
    """Copy out a row of ``data``, in whole blocks."""
    out: Vector = np.empty(n_blocks(data) * BLOCK)
    for i in range(len(out)):
        out[i] = data[row, i]
    return out


def linearize_layers(
    data: Matrix,
    settings: Vector,
    params: Matrix,
    shapes: Vector,
    rows: IntMatrix,
    matrix: Vector,
    gradient: Vector,
) -> None:
    """Fill the normal equations, with the priors; ``rows`` must plan a full triangle."""
    finish_layers(data, settings, params, shapes)
    windows: IntMatrix = layer_windows(data, settings, params)
    for k in range(len(params)):
        lo: int = windows[k, 0]
        hi: int = windows[k, 1]
        for p in range(4):
            i: int = 4 * k + p
            origin: int = layer_column(data, k, p, 0)
            project_layers(data, windows, shapes, k + 1, shapes, origin, lo, hi, gradient)
            for j in range(i + 1):
                matrix[rows[i, 1] + j] = gradient[j]
    residual: Vector = band_of(data, TRIAL)
    project_layers(data, windows, shapes, len(params), residual, 0, 0, n_blocks(data), gradient)
    add_layer_priors(settings, params, rows, matrix, gradient)
