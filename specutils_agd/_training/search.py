"""Search for the log alpha and the penalty that score best."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._settings import LOG_ALPHA_LIMIT, Settings, threshold_of
from .matching import f_score

# Gives the correct, found and true components of each spectrum, as `tally` does.
Count = Callable[[Settings], np.ndarray]

# The paper's finite-difference step. It gives no learning rate or momentum; these are ours.
EPSILON = 0.25
_RATE = 2.0
_MOMENTUM = 0.6
_LONGEST_STEP = 0.5
_MOST_STEPS = 30
# A track ends when this many steps in a row find nothing better.
_PATIENCE = 5
# Scores are taken on a lattice, so that tracks which meet share their decompositions.
_LATTICE = EPSILON / 2
_PENALTIES_PER_OCTAVE = 4
_HIGHEST_PENALTY = 1e6
# A few dozen spectra give a jagged curve, which is smoothed over this many octaves of penalty.
_BLUR = 0.4


class Visit(NamedTuple):
    """Settings that were tried, their score, and the mean score around them."""

    settings: Settings
    score: float
    smoothed: float


def with_log_alpha(settings: Settings, log_alpha: np.ndarray) -> Settings:
    """Move the settings to the point of their lattice that is nearest ``log_alpha``."""
    origin = np.array(settings.log_alpha, ndmin=1)
    point = origin + _LATTICE * np.rint((log_alpha - origin) / _LATTICE)
    point = np.where(point == origin, origin, point.round(10))
    return replace(settings, log_alpha=tuple(point.clip(-LOG_ALPHA_LIMIT, LOG_ALPHA_LIMIT)))


def descend(count: Count, settings: Settings, start: np.ndarray) -> list[Visit]:
    """Follow the gradient of -ln(accuracy) down from ``start``, with momentum."""

    def score(log_alpha: np.ndarray) -> float:
        return f_score(count(with_log_alpha(settings, log_alpha)))

    position, step = start.astype(float), np.zeros(start.size)
    offsets = EPSILON * np.eye(start.size)
    track: list[Visit] = []
    for _ in range(_MOST_STEPS):
        here = score(position)
        around = np.array([[score(position + side * d) for d in offsets] for side in (1, -1)])
        track.append(
            Visit(with_log_alpha(settings, position), here, np.r_[around.flat, here].mean())
        )
        if len(track) - 1 - np.argmax([visit.smoothed for visit in track]) >= _PATIENCE:
            break
        above, below = -np.log(np.maximum(around, 1e-3))
        step = -_RATE * (above - below) / (2 * EPSILON) + _MOMENTUM * step
        step *= _LONGEST_STEP / np.maximum(np.linalg.norm(step), _LONGEST_STEP)
        position = position + step
    return track


def learn_log_alpha(
    count: Count, settings: Settings, starts: Sequence[np.ndarray]
) -> tuple[Settings, list[list[Visit]]]:
    """Descend from each start, the first being the settings' own; return the best and the tracks.

    Of the visits that beat the settings, the best has the highest surroundings, since a broad
    top carries over to other spectra and a spike does not.
    """
    tracks = [descend(count, settings, start) for start in starts]
    own = tracks[0][0]
    better = [v for t in tracks for v in t if v.score > own.score and v.smoothed >= own.smoothed]
    return max(better, key=lambda visit: visit.smoothed, default=own).settings, tracks


def _scan_penalty(count: Count, settings: Settings) -> list[Settings]:
    """Try penalties in even ratios, from the lowest that acts to well past the best."""
    lowest = min(max(threshold_of(settings) ** 2, 4), settings.penalty)
    k = int(_PENALTIES_PER_OCTAVE * np.log2(lowest / settings.penalty))
    tried: list[Settings] = []
    scores: list[float] = []
    while k <= 0 or (
        tried[-1].penalty < _HIGHEST_PENALTY
        and max(scores[-_PENALTIES_PER_OCTAVE:]) >= 0.9 * max(scores)
    ):
        penalty = settings.penalty * 2 ** (k / _PENALTIES_PER_OCTAVE)
        tried.append(replace(settings, penalty=float(f"{penalty:.3g}")) if k else settings)
        scores.append(f_score(count(tried[-1])))
        k += 1
    return tried


def learn_penalty(count: Count, settings: Settings) -> tuple[Settings, list[Visit]]:
    """Scan the penalty; return the best settings and the scan.

    The accuracy has a flat top, along which missed lines trade against extra ones. So of the
    penalties within a standard error of the top, the best is that which finds as many components
    as there are; of several such, the least changed. The initial one stays unless that beats it,
    or ties with it and mends a count that is wrong beyond chance.
    """
    tried = _scan_penalty(count, settings)
    scores = np.array([f_score(count(each)) for each in tried])
    _, found, true = np.transpose([count(each).sum(axis=0) for each in tried])
    octaves = np.log2([each.penalty / settings.penalty for each in tried])
    weights = np.exp(-0.5 * ((octaves - octaves[:, None]) / _BLUR) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    smoothed, mismatch = weights @ scores, np.abs(weights @ (found - true)).round()
    scan = [Visit(*visit) for visit in zip(tried, scores, smoothed, strict=True)]
    top = min(smoothed.max(), 1.0)
    error = np.sqrt(top * (1 - top) / max(true[0], 1))
    initial = count(settings)
    surplus = initial[:, 1] - initial[:, 2]
    biased = abs(surplus.sum()) > 1.5 * np.sqrt(np.sum(surplus**2))
    least = f_score(initial) - error * biased
    better = np.flatnonzero((scores > least) & (smoothed >= top - error - 1e-3))
    if better.size == 0:
        return settings, scan
    # Smoothing can hide a cliff, above all at an end of the scan.
    better = better[scores[better] >= scores[better].max() - error]
    return tried[min(better, key=lambda k: (mismatch[k], abs(octaves[k])))], scan


def search(
    count: Count, settings: Settings, starts: Sequence[np.ndarray]
) -> tuple[Settings, list[list[Visit]]]:
    """Learn the penalty and then log alpha; return the settings, and the scan and tracks."""
    settings, scan = learn_penalty(count, settings) if settings.refine else (settings, [])
    settings, tracks = learn_log_alpha(count, settings, starts) if starts else (settings, [])
    return settings, [scan, *tracks]
