"""Refine the components and the noise in turn, until they agree."""

from ..fitting.groups import fit_groups
from ..layout import CLEAN, DEFECTS
from ..likelihood.crowding import is_crowded
from ..likelihood.defects import find_defects
from ..likelihood.edges import trim_edges
from ..likelihood.excess import follow_excess
from ..likelihood.level import LEAST_VARIANCE, NOISELESS, measure_noise
from ..likelihood.loading import total_used
from ..likelihood.steps import follow_steps
from ..likelihood.trial import line_work, rebuild
from ..likelihood.weights import reweigh, set_cutoff
from ..model.components import loosen
from ..numerics.channels import band_blocks, sum_squares
from ..prior.penalty import set_penalty
from ..records import Components, Fit
from ..tuning import (
    FIRST_WORK,
    MOST_WORK,
    SEARCH_ITERATIONS,
    SEARCH_PENALTY,
    SEARCH_TOLERANCE,
    SETTLED_NOISE,
    SHORT_BAND,
    USUAL_PLACES,
    WING_CUTOFF,
)
from .refine import refine, refit, reopen

MOST_PASSES = 8


def set_search_penalty(fit: Fit) -> None:
    """Under a high penalty a poor fit would raise the measured noise, and so lock itself in."""
    set_penalty(fit, min(fit.options.penalty, SEARCH_PENALTY))


def work_allowance(fit: Fit, whole: bool) -> float:
    """Return the operations that a search may take: before it must look sound, or in all."""
    return (len(fit.bands.x) + USUAL_PLACES) * line_work(fit) * (MOST_WORK if whole else FIRST_WORK)


def remeasure(fit: Fit, components: Components) -> float:
    """Measure the level of the noise; return the furthest factor by which a band's power moved."""
    furthest: float = 1.0
    coarse: bool = False
    for b in range(len(fit.bands.first)):
        power: float = fit.noise.variance[b] * fit.noise.length[b]
        measure_noise(fit, b, 3 * components.count)
        change: float = fit.noise.variance[b] * fit.noise.length[b] / power
        furthest = change if change + 1.0 / change > furthest + 1.0 / furthest else furthest
        if fit.residual.cutoff[b] ** 2 > 10.0 * WING_CUTOFF**2 * fit.noise.variance[b]:
            set_cutoff(fit, b)
            coarse = True
    reweigh(fit, components)
    if coarse:
        rebuild(fit, components)
        loosen(components)
    set_search_penalty(fit)
    return furthest


def settle(fit: Fit, components: Components) -> None:
    """Search until the level of the noise no longer changes."""
    for _ in range(MOST_PASSES):
        refine(fit, components)
        if fit.baseline.count > 0 and total_used(fit) < SHORT_BAND:
            # Lines that do not meet still share so short a baseline, and must be fitted together.
            loosen(components)
            fit_groups(fit, components, SEARCH_TOLERANCE, int(SEARCH_ITERATIONS), True)
        change: float = remeasure(fit, components)
        if SETTLED_NOISE < change < 2.0 or fit.search.work_left < 0.0:
            break
        if change < SETTLED_NOISE**2:
            reopen(fit, components)


def settle_afresh(fit: Fit, components: Components) -> None:
    """Do that from guesses: first without notches, which lead a rough fit astray."""
    fit.search.notches = False
    fit.search.notch_waits = False
    settle(fit, components)
    fit.search.notches = True
    if fit.search.notch_waits and fit.options.both_signs:
        reopen(fit, components)
        settle(fit, components)


def follow_noise(fit: Fit, components: Components, b: int, excess: bool) -> float:
    """Measure how a band's noise varies along it; return by what share its weights moved."""
    lo, hi = band_blocks(fit.bands, b)
    scatter: float = (
        sum_squares(fit.residual.values, lo, hi) * fit.noise.length[b] / (fit.data.used[b] + 1.0)
    )
    noiseless: bool = scatter < NOISELESS or scatter * fit.noise.variance[b] < 10.0 * LEAST_VARIANCE
    if noiseless or is_crowded(fit.noise, b) or not fit.options.refine:
        return 0.0
    # Only one of the two changes at a time, as each would otherwise explain the same scatter.
    change: float = follow_excess(fit, components, b) if excess else 0.0
    return 0.1 * change if change > 0.3 else follow_steps(fit, b, True) + 0.1 * change


def adapt(fit: Fit, components: Components) -> None:
    """Search again while the weights or the ignored channels learn from the fit."""
    for _ in range(MOST_PASSES // 2):
        if fit.search.work_left < 0.0:
            break
        used: float = total_used(fit)
        count: int = components.count
        change: float = 0.0
        for b in range(len(fit.bands.first)):
            change = max(change, follow_noise(fit, components, b, True))
        if change > 0.0:
            reweigh(fit, components)
        for b in range(len(fit.bands.first) if change < 0.3 else 0):
            if fit.bands.table[b, CLEAN] > 0.0:
                trim_edges(fit, components, b)
                if fit.options.without & DEFECTS == 0:
                    find_defects(fit, components, b, True)
        lost: bool = total_used(fit) < used or components.count < count
        if lost:
            reweigh(fit, components)
        if lost or change > 0.0:
            loosen(components)
            refit(fit, components)
            remeasure(fit, components)
        if not (lost or change > 0.03):
            break
        reopen(fit, components)
        settle(fit, components)
