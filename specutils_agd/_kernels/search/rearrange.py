"""Moves that add no component, towards fits that no small step reaches."""

import numpy as np

from ..fitting.groups import find_groups
from ..layout import AMBIGUOUS, HEIGHT, HUGE, KIND, LAYER, MEAN, RAISED, STDDEV, set_bit
from ..model.components import is_lone, select
from ..model.footprint import are_close, interacts, merge, pair_shape, split
from ..prior.penalty import note_source
from ..proposals.alternatives import (
    other_readings,
    propose_depth,
    propose_lone,
    reading_step,
    source_members,
)
from ..proposals.peaks import bin_residual
from ..proposals.readings import has_pattern
from ..records import Components, Fit
from ..tuning import CLEAR_MARGIN, LARGEST_REARRANGED, MERGE_REACH
from .moves import accept, attempt, propose


def _neighbours(fit: Fit, components: Components, k: int) -> int:
    count: int = 0
    for j in range(components.count):
        count += int(
            interacts(fit, components, j, components, k) and components.rows[j, KIND] != LAYER
        )
    return count


def _recast_pairs(fit: Fit, components: Components) -> bool:
    """Try each close pair the other way: a core on a broad wing, or a line with a shoulder."""
    helped: bool = False
    find_groups(fit, components, False)
    for k in range(components.count):
        for j in range(max(k - int(LARGEST_REARRANGED), 0), k):  # groups lie in adjacent rows
            ratio: float = components.rows[j, STDDEV] / components.rows[k, STDDEV]
            alike: bool = ratio + 1.0 / ratio < 5.0 and are_close(
                components, j, k, MERGE_REACH - 1.0
            )
            if (
                alike
                and components.rows[k, KIND] != LAYER
                and _neighbours(fit, components, k) <= LARGEST_REARRANGED
            ):
                lean, nested = pair_shape(components, j, k)
                merge(components, j, k, fit.search.old)
                split(fit.search.old, 0, lean, not nested, fit.search.proposed)
                removed: list[int] = [k, j]
                helped = attempt(fit, components, removed) or helped
    return helped


def _reorder_layers(fit: Fit, components: Components) -> bool:
    helped: bool = False
    for k in range(components.count):
        for side in range(2 if components.rows[k, KIND] == LAYER else 0):
            removed: list[int] = [k]
            if propose_depth(fit, components, k, side > 0):
                helped = attempt(fit, components, removed) or helped
    return helped


def _reread(fit: Fit, components: Components, members: list[int], whole: bool) -> float:
    """Try some components as other lines of the pattern; return by how much the best pays.

    That is accepted if it does. If they are the ``whole`` source, its redshift is free.
    """
    source: float = fit.search.source
    fit.search.source = np.nan if whole else source
    readings: Components = other_readings(fit, components, members)
    best: float = -HUGE
    for reading in range(readings.count // len(members)):
        select(readings, reading * len(members), (reading + 1) * len(members), fit.search.proposed)
        removed: list[int] = []
        for k in members:
            removed.append(k)
        for k in range(components.count):
            taken: bool = (
                is_lone(components, k) and k != members[0] and components.rows[k, HEIGHT] > 0.0
            )
            if taken and interacts(fit, components, k, fit.search.proposed, 0):
                removed.append(k)
        net, gain = propose(fit, components, removed, CLEAR_MARGIN)
        # The fit may have gone back to where it was.
        row: int = fit.search.fresh.count - len(members)
        moved: bool = False
        for j in range(row, fit.search.fresh.count):
            back: bool = False
            for k in range(components.count):
                gap: float = abs(fit.search.fresh.rows[j, MEAN] - components.rows[k, MEAN])
                ratio: float = fit.search.fresh.rows[j, STDDEV] / components.rows[k, STDDEV]
                alike: bool = 0.5 < ratio < 2.0 and not is_lone(components, k)
                back = back or (alike and gap < reading_step(fit) * components.rows[k, STDDEV])
            moved = moved or not back
        if accept(fit, components, net, gain):
            note_source(fit, components)
            return net
        best = max(best, min(net, 0.0)) if moved else best
    fit.search.source = source
    return best


def _flag(components: Components, members: list[int], margin: float) -> None:
    for k in members:
        if margin > -CLEAR_MARGIN:
            components.rows[k, RAISED] = set_bit(components.rows[k, RAISED], AMBIGUOUS, True)


def reconsider_identities(fit: Fit, components: Components) -> bool:
    """Try each line as another of the pattern, or as none; stop at, and tell of, one that pays.

    If none does, those are flagged whose other reading is nearly as good.
    """
    if not has_pattern(fit):
        return False
    for k in range(components.count):
        components.rows[k, RAISED] = set_bit(components.rows[k, RAISED], AMBIGUOUS, False)
    note_source(fit, components)
    bin_residual(fit)
    source: list[int] = source_members(fit, components)
    if len(source) > 0:
        margin: float = _reread(fit, components, source, True)
        if margin > 0.0:
            return True
        _flag(components, source, margin)
    for k in range(components.count):
        members: list[int] = [k]
        if propose_lone(fit, components, k) and attempt(fit, components, members):
            return True
        alone: bool = len(source) == 1 and source[0] == k
        if not alone and (components.rows[k, HEIGHT] > 0.0 or fit.options.both_signs):
            margin = _reread(fit, components, members, False)
            if margin > 0.0:
                return True
            _flag(components, members, margin)
    return False


def rearrange(fit: Fit, components: Components) -> bool:
    """Try the moves that keep each component's identity; tell whether any helped."""
    reordered: bool = _reorder_layers(fit, components)
    return _recast_pairs(fit, components) or reordered
