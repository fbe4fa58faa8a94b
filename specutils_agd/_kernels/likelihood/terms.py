"""The baseline's terms, as each band's design (see `layout`) describes them.

They are Chebyshev polynomials over the band, or cubic B-splines on even knots; then four for each
standing wave (its cosine and sine, and both times a ramp, which let its period and height drift);
one for each step; and in absorption, any zero level that is fitted.
"""

import math

import numpy as np

from ..layout import (
    BLOCK,
    INTERVALS,
    N_STEPS,
    N_WAVES,
    POLYNOMIAL,
    STEP_PLACES,
    WAVENUMBERS,
    Matrix,
    Vector,
)
from ..numerics.channels import band_blocks, band_span, blocks_within, fill
from ..numerics.skyline import plan, resize
from ..records import Bands, Baseline

# Columns of ``Baseline.spans``.
TERM_LO = 0
TERM_HI = 1
TERM_AT = 2


def n_smooth(design: Matrix, b: int) -> int:
    """Count the terms of band ``b`` that come before the waves."""
    spline: bool = design[b, INTERVALS] > 0.0
    return int(design[b, INTERVALS]) + 3 if spline else int(design[b, POLYNOMIAL]) + 1


def n_level_terms(design: Matrix, b: int) -> int:
    """Count all its terms but the zero level."""
    return n_smooth(design, b) + 4 * int(design[b, N_WAVES]) + int(design[b, N_STEPS])


def set_polynomial(design: Matrix, b: int, degree: int) -> None:
    """Make a band's design a polynomial alone, or nothing for a degree of -1."""
    for i in range(design.shape[1]):
        design[b, i] = 0.0
    design[b, POLYNOMIAL] = float(degree)


def _lay_out(bands: Bands, baseline: Baseline) -> None:
    """Find each term's blocks, and make room for them all."""
    for b in range(len(bands.first)):
        count: int = n_level_terms(baseline.design, b) + baseline.free_zero[b]
        baseline.starts[b + 1] = baseline.starts[b] + count
    baseline.count = baseline.starts[len(bands.first)]
    if baseline.count > len(baseline.spans):
        baseline.spans = np.empty((baseline.count, 3), dtype=int)
        baseline.coefficients = np.empty(baseline.count)
        baseline.owed = np.empty(baseline.count)
    resize(baseline.normal, baseline.count)
    used: int = 0
    for b in range(len(bands.first)):
        intervals: int = int(baseline.design[b, INTERVALS])
        for t in range(baseline.starts[b], baseline.starts[b + 1]):
            j: int = t - baseline.starts[b]
            lo, hi = band_blocks(bands, b)
            baseline.normal.first[t] = baseline.starts[b]
            if 0 < intervals and j < intervals + 3:
                step: float = band_span(bands, b) / intervals
                lo, hi = blocks_within(bands, b, bands.x[bands.first[b]] + (j - 1) * step, 2 * step)
                baseline.normal.first[t] += max(j - 3, 0) if len(baseline.pooled) == 0 else 0
            baseline.spans[t, TERM_LO] = lo
            baseline.spans[t, TERM_HI] = hi
            baseline.spans[t, TERM_AT] = used - lo * BLOCK
            used += (hi - lo) * BLOCK
    if used > len(baseline.plain):
        baseline.plain = np.empty(used)
        baseline.weighted = np.empty(used)
    elements: int = plan(baseline.normal)
    if elements > len(baseline.prior):
        baseline.prior = np.empty(elements)


def _draw_smooth(bands: Bands, baseline: Baseline, b: int, t: int) -> None:
    j: int = t - baseline.starts[b]
    start: int = baseline.spans[t, TERM_LO] * BLOCK
    size: int = baseline.spans[t, TERM_HI] * BLOCK - start
    at: int = baseline.spans[t, TERM_AT] + start
    origin: float = bands.x[bands.first[b]]
    rate: float = max(baseline.design[b, INTERVALS], 1.0) / band_span(bands, b)
    if baseline.design[b, INTERVALS] > 0.0:
        for i in range(size):
            distance: float = abs((bands.x[start + i] - origin) * rate - (j - 1.0))
            outer: float = 2.0 - distance if distance < 2.0 else 0.0
            inner: float = 1.0 - distance if distance < 1.0 else 0.0
            baseline.plain[at + i] = (outer * outer * outer - 4.0 * inner * inner * inner) * (1 / 6)
    elif j < 2:
        for i in range(size):
            ramp: float = 2.0 * (bands.x[start + i] - origin) * rate - 1.0
            baseline.plain[at + i] = ramp if j == 1 else 1.0
    else:
        for i in range(size):
            twice: float = 2.0 * baseline.plain[at - (j - 1) * size + i]
            baseline.plain[at + i] = (
                twice * baseline.plain[at - size + i] - baseline.plain[at - 2 * size + i]
            )


def _turn(values: Vector, at: int, size: int, known: int, angle: float) -> None:
    """Double the ``known`` start of a cosine, and of the sine that lies ``size`` after it."""
    cosine: float = math.cos(angle)
    sine: float = math.sin(angle)
    for i in range(min(known, size - known)):
        real: float = values[at + i]
        imag: float = values[at + size + i]
        values[at + known + i] = real * cosine - imag * sine
        values[at + size + known + i] = imag * cosine + real * sine


def _draw_wave(bands: Bands, baseline: Baseline, b: int, t: int, wavenumber: float) -> None:
    start: int = bands.first[b]
    size: int = baseline.spans[t, TERM_HI] * BLOCK - start
    at: int = baseline.spans[t, TERM_AT] + start
    inverse: float = 1.0 / band_span(bands, b)
    origin: float = bands.x[start]
    # On even channels, the part that is drawn is doubled by turning it.
    stride: int = 1 if bands.even else size
    for i in range(stride):
        angle: float = wavenumber * inverse * (bands.x[start + i] - origin)
        baseline.plain[at + i] = math.cos(angle)
        baseline.plain[at + size + i] = math.sin(angle)
    while stride < size:
        _turn(baseline.plain, at, size, stride, wavenumber * inverse * stride)
        stride *= 2
    for part in range(2):
        own: int = at + part * size
        for i in range(size):
            ramp: float = 2.0 * inverse * (bands.x[start + i] - origin) - 1.0
            baseline.plain[own + 2 * size + i] = ramp * baseline.plain[own + i]


def draw_terms(bands: Bands, baseline: Baseline) -> None:
    """Lay out and draw the terms of all bands, with coefficients of zero."""
    _lay_out(bands, baseline)
    fill(baseline.coefficients, 0, baseline.count, 0.0)
    for b in range(len(bands.first)):
        t: int = baseline.starts[b] + n_smooth(baseline.design, b)
        for term in range(baseline.starts[b], t):
            _draw_smooth(bands, baseline, b, term)
        for wave in range(int(baseline.design[b, N_WAVES])):
            _draw_wave(bands, baseline, b, t, baseline.design[b, WAVENUMBERS + wave])
            t += 4
        for step in range(int(baseline.design[b, N_STEPS])):
            edge: float = baseline.design[b, STEP_PLACES + step] * band_span(bands, b)
            edge += bands.x[bands.first[b]]
            at: int = baseline.spans[t + step, TERM_AT]
            for i in range(bands.first[b], baseline.spans[t + step, TERM_HI] * BLOCK):
                baseline.plain[at + i] = 1.0 if bands.x[i] > edge else 0.0
