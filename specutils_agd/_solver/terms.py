"""Read the baselines from the terms that the kernels list for a spectrum, band by band.

A band's terms are its design, if that was chosen, then its coefficients, and last any zero level
that was fitted. Files before format 3 have another design: a degree, the numbers of waves and of
knots, three wavenumbers and the knots.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels import layout
from .._models.baselines import Baseline
from .bands import Band


class BandTerms(NamedTuple):
    """One band's part."""

    design: np.ndarray
    coefficients: np.ndarray
    knots: np.ndarray  # of a spline, as fractions of the band
    zero_level: float


def _clamped(coefficients: np.ndarray, count: int) -> np.ndarray:
    """Turn the first ``count`` coefficients, of even cubic B-splines, into clamped ones'."""
    clamped = coefficients.copy()
    for old, new in (
        (coefficients[:count], clamped[:count]),
        (coefficients[:count][::-1], clamped[:count][::-1]),
    ):
        new[:2] = (old[0] + 4 * old[1] + old[2]) / 6, (2 * old[1] + old[2]) / 3
    return clamped


def _old_design(terms: np.ndarray, design: np.ndarray) -> BandTerms:
    degree, waves, knots = terms[:3].astype(int)
    design[[layout.POLYNOMIAL, layout.N_WAVES, layout.INTERVALS]] = degree, waves, max(knots - 1, 0)
    design[layout.WAVENUMBERS :][:3] = terms[3:6]
    return BandTerms(design, terms[6 + knots :], terms[6 : 6 + knots], 0.0)


def split_terms(terms: np.ndarray, bands: Sequence[Band]) -> list[BandTerms]:
    """Split one spectrum's terms."""
    parts, at = [], 0
    for band in bands:
        design, zero = np.zeros(layout.DESIGN_SIZE), band.settings.zero_level or 0.0
        design[layout.POLYNOMIAL] = band.degree if len(terms) else -1
        if band.chosen and len(terms):
            if terms[at] != layout.DESIGN_MARK:
                return [_old_design(terms, design)]
            design[: layout.WAVENUMBERS] = terms[at + 1 :][: layout.WAVENUMBERS]
            at += 1 + layout.WAVENUMBERS
            for counter, place in (
                (layout.N_WAVES, layout.WAVENUMBERS),
                (layout.N_STEPS, layout.STEP_PLACES),
            ):
                count = int(design[counter])
                design[place : place + count], at = terms[at : at + count], at + count
        intervals = int(design[layout.INTERVALS])
        smooth = intervals + 3 if intervals else int(design[layout.POLYNOMIAL]) + 1
        count = smooth + int(4 * design[layout.N_WAVES] + design[layout.N_STEPS])
        coefficients, at = terms[at : at + count], at + count
        if zero == "fit":
            zero, at = terms[at] if len(terms) else 0.0, at + 1
        knots = np.linspace(0, 1, intervals + 1 if intervals else 0)
        parts.append(
            BandTerms(
                design,
                _clamped(coefficients, smooth) if intervals else coefficients,
                knots,
                float(zero),
            )
        )
    return parts


def make_baseline(part: BandTerms, band: Band, factor: float) -> Baseline:
    """Return a band's baseline, times a factor."""
    wavenumbers = part.design[layout.WAVENUMBERS :][: int(part.design[layout.N_WAVES])]
    steps = part.design[layout.STEP_PLACES :][: int(part.design[layout.N_STEPS])]
    return Baseline(band.ends, factor * part.coefficients, part.knots, wavenumbers, steps)
