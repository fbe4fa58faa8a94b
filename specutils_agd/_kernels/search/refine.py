"""The loop that refines AGD's guesses: which moves to try, and when to stop."""

import math

from ..fitting.groups import discard, fit_groups
from ..layout import DELTA_CHI2, FITTED_WITH, KIND, LAYER, N_SCALES, SPLIT_FAILED
from ..model.components import count_wanted, is_wanted, loosen
from ..model.footprint import split
from ..numerics.channels import band_at, channel_at, channel_width, scale_of
from ..prior.penalty import FORBIDDEN, note_source, penalty_of
from ..proposals.alternatives import may_be_damped, propose_damping
from ..proposals.peaks import bin_trial, distortion, find_peaks, present_score, shows_blends
from ..proposals.readings import Sums, best_reading, has_pattern, lone_score, new_sums, read_as_line
from ..records import Components, Fit
from ..tuning import (
    ADD_SCREEN,
    MERGE_REACH,
    MOST_ACTIVE,
    SEARCH_ITERATIONS,
    SEARCH_TOLERANCE,
    SPLIT_SCREEN,
    WALD_SHARE,
)
from .moves import accept, attempt, propose_removal

MOST_ROUNDS = 60


def prune(fit: Fit, components: Components, fewest: int) -> None:
    """Remove components that do not pay their penalty, the weakest first, but keep ``fewest``."""
    for _ in range(MOST_ROUNDS):
        doubtful: list[tuple[float, int]] = []
        for k in range(components.count):
            penalty: float = penalty_of(fit, components, k)
            if components.rows[k, DELTA_CHI2] < penalty:
                doubtful.append((components.rows[k, DELTA_CHI2] / penalty, k))
        if len(doubtful) == 0 or components.count <= fewest:
            break
        doubtful.sort()
        for _ratio, row in doubtful:
            if row >= components.count or components.count <= fewest:
                continue
            penalty = penalty_of(fit, components, row)  # earlier removals may have changed the row
            if components.rows[row, DELTA_CHI2] < penalty:
                net, gain = propose_removal(fit, components, row)
                if accept(fit, components, net, gain):
                    continue
                if penalty >= FORBIDDEN:  # in the trial another took its place
                    discard(fit, components, row)
                    loosen(components)
                else:
                    components.rows[row, DELTA_CHI2] = max(-WALD_SHARE * gain, 1.05 * penalty)


def _add_at_peak(
    fit: Fit, components: Components, height: float, place: float, stddev: float
) -> bool:
    """Try a peak as the pattern that best explains it, or as one line; the likelier first."""
    nothing: list[int] = []
    fit.search.proposed.count = 1
    if not has_pattern(fit):
        read_as_line(fit, fit.search.proposed, 0, height, place, stddev)
        return attempt(fit, components, nothing)
    sums: Sums = new_sums(fit)
    least: float = ADD_SCREEN * fit.search.penalty
    alone: float = lone_score(fit, place, stddev)
    score: float = best_reading(
        fit, sums, 1.0 if height > 0 else -1.0, place, stddev, fit.search.proposed
    )
    if score > max(least, alone) and attempt(fit, components, nothing):
        return True
    fit.search.proposed.count = 1
    if alone > least:
        read_as_line(fit, fit.search.proposed, 0, height, place, stddev)
    return alone > least and attempt(fit, components, nothing)


def add_components(fit: Fit, components: Components, share: float) -> None:
    """Try a component at each peak of the residual that promises a ``share`` of its penalty."""
    # One line of a pattern may hold only part of the evidence.
    screen: float = share * fit.search.penalty * (0.5 if has_pattern(fit) else 1.0)
    peaks: list[tuple[float, float, float, float]] = find_peaks(fit, screen)
    before: int = components.count
    tried: list[tuple[float, float]] = []
    for negative_score, height, place, stddev in peaks:
        if components.count >= fit.search.capacity or fit.search.work_left < 0.0:
            break
        channel: int = channel_at(fit.bands, band_at(fit.bands, place), place)
        bit: int = 1 << scale_of(stddev / channel_width(fit.bands, channel), N_SCALES)
        fresh: bool = fit.search.failed[channel >> 3] & bit == 0
        for there, width in tried:
            fresh = fresh and (place - there) ** 2 > MERGE_REACH * (stddev * stddev + width * width)
        if fresh and components.count > before:  # those added since may have explained it
            score: float = present_score(fit, place, stddev)
            fresh = score * height > 0.0 and abs(score) > -ADD_SCREEN * negative_score
        if not fresh:
            continue
        tried.append((place, stddev))
        if not _add_at_peak(fit, components, height, place, stddev):
            fit.search.failed[channel >> 3] |= bit | 2 * bit | bit >> 1
        elif has_pattern(fit):
            note_source(fit, components)
            bin_trial(fit)


def _split_components(fit: Fit, components: Components) -> None:
    """Try to split each component whose residual looks like that of two, the clearest first."""
    suspects: list[tuple[float, int]] = []
    for k in range(components.count):
        if components.rows[k, SPLIT_FAILED] == 0.0 and components.rows[k, KIND] != LAYER:
            components.rows[k, SPLIT_FAILED] = 1.0
            skew, kurtosis = distortion(fit, components, k)
            score: float = (skew * skew + kurtosis * kurtosis) / penalty_of(fit, components, k)
            # Beside others, which take up part of its pattern, a blend shows less.
            screen: float = SPLIT_SCREEN * (0.4 if components.rows[k, FITTED_WITH] > 1.0 else 1.0)
            blind: bool = (
                not shows_blends(fit, components, k)
                and components.rows[k, FITTED_WITH] <= MOST_ACTIVE
            )
            if score > screen or blind:
                suspects.append((-score, k))
    suspects.sort()
    for negative_score, row in suspects:
        # A component refitted since it was scored is scored again in the next round.
        stale: bool = components.rows[row, SPLIT_FAILED] == 0.0
        if components.count >= fit.search.capacity or stale or fit.search.work_left < 0.0:
            continue
        skew, kurtosis = distortion(fit, components, row)
        lean: float = skew / math.sqrt(skew * skew + kurtosis * kurtosis + 1e-300)
        removed: list[int] = [row]
        for second in range(
            2 if -negative_score > 1.0 or not shows_blends(fit, components, row) else 1
        ):
            split(components, row, lean, (kurtosis > 0.0) != (second == 1), fit.search.proposed)
            if attempt(fit, components, removed):
                break


def _try_damping(fit: Fit, components: Components) -> None:
    for k in range(components.count):
        if components.rows[k, SPLIT_FAILED] == 0.0 and may_be_damped(fit, components, k):
            removed: list[int] = []
            if propose_damping(fit, components, k, removed) and attempt(fit, components, removed):
                return


def reopen(fit: Fit, components: Components) -> None:
    """Let all moves be tried again, after the noise or the baseline has changed."""
    for block in range(len(fit.search.failed)):
        fit.search.failed[block] = 0
    for k in range(components.count):
        components.rows[k, SPLIT_FAILED] = 0.0


def refit(fit: Fit, components: Components) -> None:
    """Fit the groups that need it, as closely as the search does."""
    fit_groups(fit, components, SEARCH_TOLERANCE, int(SEARCH_ITERATIONS), False)
    note_source(fit, components)


def _grow(fit: Fit, components: Components) -> None:
    grown: bool = False
    for _ in range(MOST_ROUNDS):
        refit(fit, components)
        if not grown:
            prune(fit, components, 0)
        _try_damping(fit, components)
        before: int = components.count
        _split_components(fit, components)
        add_components(fit, components, ADD_SCREEN)
        if components.count == before and not grown:
            return
        grown = components.count > before
        if not grown:
            prune(fit, components, 0)
            if components.count == before:
                return
    prune(fit, components, 0)


def refine(fit: Fit, components: Components) -> None:
    """Make moves until none helps; then drop what does not stand out from the background left."""
    fit.search.growing = True
    _grow(fit, components)
    fit.search.growing = False
    if fit.baseline.count > 0:
        prune(fit, components, 0)


def enforce_limit(fit: Fit, components: Components) -> None:
    """Raise the penalty until no more components remain than the caller allows."""
    usual: float = fit.search.penalty
    for _ in range(2 * MOST_ROUNDS):
        surplus: int = count_wanted(fit.options, components) - fit.options.max_components
        if surplus <= 0:
            break
        fit.search.penalty *= 1.5
        prune(fit, components, components.count - surplus)
    fit.search.penalty = usual
    # No penalty helps where each removal makes the others dearer.
    for k in range(components.count - 1, -1, -1):
        too_many: bool = count_wanted(fit.options, components) > fit.options.max_components
        if not too_many:
            break
        if is_wanted(fit.options, components, k):
            discard(fit, components, k)
