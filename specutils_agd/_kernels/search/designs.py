"""Choose the design of a band's baseline, for given lines, by its cost."""

import math

import numpy as np

from ..layout import (
    BENDS,
    INTERVALS,
    LEVEL_STEPS,
    MOST_STEPS,
    MOST_WAVES,
    N_STEPS,
    N_WAVES,
    ORDER,
    POLYNOMIAL,
    SPLINE,
    STEP_PLACES,
    TINY,
    WAVENUMBERS,
    WAVES,
    Matrix,
    Vector,
)
from ..likelihood.baseline import adopt_design
from ..likelihood.terms import n_level_terms, n_smooth
from ..model.components import copy_row
from ..numerics.channels import band_span, channel_at, clamp, ranked
from ..numerics.skyline import scalar_product
from ..numerics.special import ROOT_TWO
from ..prior.evidence import data_cost
from ..records import Fit
from ..tuning import (
    CHANNELS_PER_BEND,
    FEWEST_PERIODS,
    LADDER_MARGIN,
    MOST_BENDS,
    STEP_GAP,
    WAVE_PENALTY,
)

# The orders of a smooth continuum, and of a random walk.
SMOOTH = 3
ROUGH = 1
# A polynomial of this degree bends as often as the stiffest spline.
HIGHEST_CHOSEN = 3
FEWEST_BENDS = 2.0
# The ramps of a wave take up a drift of so many radians across the band, to 1e-4 of its height.
LEAST_DRIFT = 0.05


def most_bends(fit: Fit, b: int) -> float:
    """Return how often a band's baseline may bend; more often, it would be lines or noise."""
    bends: float = min(
        fit.data.used[b] / (CHANNELS_PER_BEND * math.sqrt(fit.noise.length[b])), MOST_BENDS
    )
    return min(bends, HIGHEST_CHOSEN) if fit.options.without & SPLINE > 0 else bends


def set_smooth(design: Matrix, b: int, order: int, bends: float) -> None:
    """Give a design a spline; or, for an order of zero, a polynomial of degree ``bends``."""
    design[b, ORDER] = float(order)
    design[b, BENDS] = bends if order > 0 else 0.0
    design[b, POLYNOMIAL] = 0.0 if order > 0 else bends
    # The knots are close enough that the prior, and not they, make it smooth.
    design[b, INTERVALS] = (
        float(math.ceil((2.0 if order > ROUGH else 3.0) * bends)) if order > 0 else 0.0
    )


def _keep_design(fit: Fit, b: int, best: Matrix, least: float) -> float:
    """Return the cost of the fitted design, and make it the ``best`` if that is under ``least``."""
    cost: float = data_cost(fit)
    if cost < least:
        copy_row(fit.baseline.design, b, best, b)
    return cost


def _try_design(fit: Fit, b: int, best: Matrix, least: float) -> float:
    """Fit the design in hand, and do the same."""
    adopt_design(fit)
    return _keep_design(fit, b, best, least)


def _settle_on(fit: Fit, b: int, design: Matrix) -> None:
    """Fit a design in place of the one in hand, which is fitted, unless they are the same."""
    for i in range(design.shape[1]):
        if design[b, i] != fit.baseline.design[b, i]:
            copy_row(design, b, fit.baseline.design, b)
            adopt_design(fit)
            return


def _walk_spline(fit: Fit, b: int, order: int, start: float, best: Matrix, least: float) -> float:
    """Follow the cost of splines downhill from a number of bends; return the least of all costs."""
    lowest: float = least
    bends: float = start
    set_smooth(fit.baseline.design, b, order, bends)
    here: float = _try_design(fit, b, best, lowest)
    lowest = min(lowest, here)
    for side in range(2):
        factor: float = ROOT_TWO if side == 0 else 1.0 / ROOT_TWO
        while FEWEST_BENDS <= 1.001 * bends * factor and bends * factor <= 1.001 * most_bends(
            fit, b
        ):
            set_smooth(fit.baseline.design, b, order, bends * factor)
            cost: float = _try_design(fit, b, best, lowest)
            lowest = min(lowest, cost)
            if cost > here:
                break
            here = cost
            bends *= factor
        if bends != start:
            break
    return lowest


def choose_smooth(fit: Fit, b: int) -> bool:
    """Choose between no baseline, polynomials and splines; tell whether the design changed."""
    best: Matrix = fit.baseline.design.copy()
    present: float = data_cost(fit)
    least: float = present - 1e-3
    most: float = most_bends(fit, b)
    start: float = clamp(best[b, BENDS], 2.0 * FEWEST_BENDS, most)
    # Waves and steps need a level to stand on.
    lowest: int = 0 if best[b, N_WAVES] + best[b, N_STEPS] > 0.0 else -1
    for degree in range(int(clamp(most, 1.0, HIGHEST_CHOSEN)), lowest - 1, -1):
        set_smooth(fit.baseline.design, b, 0, float(degree))
        cost: float = _try_design(fit, b, best, least)
        least = min(least, cost)
        if cost > least + LADDER_MARGIN:  # fewer terms fit no better, and save less than that
            break
    if most > HIGHEST_CHOSEN:
        least = _walk_spline(fit, b, SMOOTH, start, best, least)
        least = _walk_spline(fit, b, ROUGH, start, best, least)
    _settle_on(fit, b, best)
    return least < present - 1.0


def tune_waves(fit: Fit, b: int) -> None:
    """Move each wavenumber to where its wave's phase no longer drifts along the band."""
    shifts: Vector = np.empty(int(fit.baseline.design[b, N_WAVES]))
    for _ in range(2):
        for wave in range(len(shifts)):
            at: int = fit.baseline.starts[b] + n_smooth(fit.baseline.design, b) + 4 * wave
            cosine: float = fit.baseline.coefficients[at]
            sine: float = fit.baseline.coefficients[at + 1]
            drift: float = (
                sine * fit.baseline.coefficients[at + 2]
                - cosine * fit.baseline.coefficients[at + 3]
            )
            shifts[wave] = clamp(2.0 * drift / (cosine**2 + sine**2 + TINY), -2, 2)
        if scalar_product(shifts, shifts, len(shifts)) < LEAST_DRIFT**2:
            return
        best: Matrix = fit.baseline.design.copy()
        least: float = data_cost(fit)
        for wave in range(len(shifts)):
            fit.baseline.design[b, WAVENUMBERS + wave] += shifts[wave]
        if not _try_design(fit, b, best, least) < least:
            _settle_on(fit, b, best)
            return


def _has_room(fit: Fit, b: int) -> bool:
    """Tell whether a band is long enough to tell waves and steps from lines."""
    return fit.data.used[b] > 2.0 * FEWEST_PERIODS * CHANNELS_PER_BEND * math.sqrt(
        fit.noise.length[b]
    )


def propose_wave(fit: Fit, b: int) -> bool:
    """Add to the design the wave at the peak of the residual's periodogram, if that is high.

    The residual is clipped first, so that lines which are not yet fitted count for little.
    """
    count: int = int(fit.baseline.design[b, N_WAVES])
    start: int = fit.bands.first[b]
    channels: int = fit.bands.last[b] - start
    if count == MOST_WAVES or fit.options.without & WAVES > 0 or not _has_room(fit, b):
        return False
    size: int = 2
    while size < 2 * channels:
        size *= 2
    for i in range(channels):
        fit.scratch.one[i] = abs(fit.residual.values[start + i])
    limit: float = 2.0 * ranked(fit.scratch.one, 0, channels, 0.6) + TINY
    for i in range(channels):
        fit.scratch.one[i] = clamp(fit.residual.values[start + i], -limit, limit)
    powers: Vector = np.abs(np.fft.rfft(fit.scratch.one[:channels].copy(), size)) ** 2
    peak: int = 0
    for j in range(math.ceil(FEWEST_PERIODS * size / channels), size // 4):
        crest: bool = powers[j] > powers[j - 1] and powers[j] >= powers[j + 1]
        peak = j if crest and (peak == 0 or powers[j] > powers[peak]) else peak
    usual: float = scalar_product(fit.scratch.one, fit.scratch.one, channels) * fit.noise.length[b]
    if peak == 0 or 2.0 * powers[peak] < 0.6 * WAVE_PENALTY * usual:
        return False
    bend: float = 2.0 * powers[peak] - powers[peak - 1] - powers[peak + 1]
    shift: float = clamp(0.5 * (powers[peak + 1] - powers[peak - 1]) / (bend + TINY), -0.5, 0.5)
    fit.baseline.design[b, WAVENUMBERS + count] = (
        2.0 * math.pi * (peak + shift) * (channels - 1) / size
    )
    fit.baseline.design[b, N_WAVES] += 1.0
    return True


def tune_steps(fit: Fit, b: int) -> None:
    """Move each step, at its present height, to where it leaves the least residual."""
    start: int = fit.bands.first[b]
    reach: int = (fit.bands.last[b] - start) // (4 * MOST_STEPS)
    count: int = int(fit.baseline.design[b, N_STEPS])
    span: float = band_span(fit.bands, b)
    moved: bool = False
    for step in range(count):
        t: int = fit.baseline.starts[b] + n_level_terms(fit.baseline.design, b) - count + step
        below: int = channel_at(
            fit.bands, b, fit.bands.x[start] + span * fit.baseline.design[b, STEP_PLACES + step]
        )
        best: float = 1.0
        for side in range(2):
            gain: float = 0.0
            for j in range(
                min(reach, (below - start if side == 0 else fit.bands.last[b] - below - 2) - reach)
            ):
                i: int = below - j if side == 0 else below + 1 + j
                change: float = (
                    (1 - 2 * side)
                    * fit.baseline.coefficients[t]
                    * fit.noise.weight[i]
                    * fit.residual.seen[i]
                )
                gain += change * (2.0 * fit.residual.values[i] - change)
                if gain > best:
                    best = gain
                    edge: float = 0.5 * (fit.bands.x[i - 1 + side] + fit.bands.x[i + side])
                    fit.baseline.design[b, STEP_PLACES + step] = (edge - fit.bands.x[start]) / span
                    moved = True
    if moved:
        adopt_design(fit)


def _propose_step(fit: Fit, b: int) -> bool:
    """Add to the design a step where the residual before and after differs most."""
    count: int = int(fit.baseline.design[b, N_STEPS])
    start: int = fit.bands.first[b]
    size: int = fit.bands.last[b] - start
    if count == MOST_STEPS or fit.options.without & LEVEL_STEPS > 0 or not _has_room(fit, b):
        return False
    sums: Vector = np.full(size + 1, 0.0)
    for i in range(size):
        sums[i + 1] = sums[i] + fit.residual.values[start + i]
    narrowest: int = size // (2 * MOST_STEPS)  # of a sub-band at an end
    reach: int = min(narrowest, int(size / max(2.0 * fit.baseline.design[b, BENDS], 1.0)) + 1)
    best: float = 0.0
    for i in range(narrowest, size - narrowest):
        contrast: float = abs(2.0 * sums[i] - sums[i - reach] - sums[i + reach])
        if contrast > best:
            place: float = (
                0.5 * (fit.bands.x[start + i - 1] + fit.bands.x[start + i]) - fit.bands.x[start]
            )
            place /= band_span(fit.bands, b)
            apart: bool = True
            for step in range(count):
                apart = apart and abs(place - fit.baseline.design[b, STEP_PLACES + step]) > STEP_GAP
            if apart:
                best = contrast
                fit.baseline.design[b, STEP_PLACES + count] = place
    if best * best < 4.0 * reach:
        return False
    fit.baseline.design[b, N_STEPS] += 1.0
    return True


def add_terms(fit: Fit, b: int, rival: float) -> bool:
    """Add waves and steps while they pay, the first more than a ``rival``; tell if any did."""
    added: bool = False
    while n_smooth(fit.baseline.design, b) > 0:
        before: Matrix = fit.baseline.design.copy()
        has_step: bool = _propose_step(fit, b)
        stepped: Matrix = fit.baseline.design.copy()
        copy_row(before, b, fit.baseline.design, b)
        present: float = data_cost(fit) - (0.0 if added else rival)
        least: float = present
        best: Matrix = before.copy()
        if propose_wave(fit, b):
            adopt_design(fit)
            tune_waves(fit, b)
            least = min(least, _keep_design(fit, b, best, least))
        if has_step:
            _settle_on(fit, b, stepped)
            tune_steps(fit, b)
            least = min(least, _keep_design(fit, b, best, least))
        _settle_on(fit, b, best)
        if not least < present:
            break
        added = True
    return added


def _drop_kind(fit: Fit, b: int, counter: int, places: int) -> bool:
    dropped: bool = False
    for j in range(int(fit.baseline.design[b, counter]) - 1, -1, -1):
        best: Matrix = fit.baseline.design.copy()
        least: float = data_cost(fit)
        fit.baseline.design[b, counter] -= 1.0
        fit.baseline.design[b, places + j] = best[b, places + int(fit.baseline.design[b, counter])]
        if _try_design(fit, b, best, least) < least:
            dropped = True
        else:
            _settle_on(fit, b, best)
    return dropped


def _exchange_waves(fit: Fit, b: int) -> bool:
    """Try a spline of any stiffness in place of the waves on one; tell whether that costs less."""
    if fit.baseline.design[b, ORDER] == 0.0 or fit.baseline.design[b, N_WAVES] == 0.0:
        return False
    best: Matrix = fit.baseline.design.copy()
    present: float = data_cost(fit)
    fit.baseline.design[b, N_WAVES] = 0.0
    least: float = _walk_spline(fit, b, int(best[b, ORDER]), best[b, BENDS], best, present)
    _settle_on(fit, b, best)
    return least < present


def improve_design(fit: Fit, b: int) -> bool:
    """Choose all parts of the design again; tell whether it changed."""
    tune_waves(fit, b)
    tune_steps(fit, b)
    changed: bool = choose_smooth(fit, b)
    fewer: bool = _drop_kind(fit, b, N_WAVES, WAVENUMBERS)
    fewer = _drop_kind(fit, b, N_STEPS, STEP_PLACES) or fewer
    fewer = _exchange_waves(fit, b) or fewer
    if add_terms(fit, b, 0.0) or fewer:
        choose_smooth(fit, b)
        return True
    return changed
