"""Choose the terms of a cube's baseline: the degree of a polynomial, and standing waves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from ..._solver.pooled import Design
from . import tuning
from .robust import SMOOTHING, fit_beneath, least_squares, median, smoothed
from .tiles import Tile

_OVERSAMPLING = 8


def _powers(residual: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the wavenumbers that a wave may have, and each spectrum's power at them."""
    size = next_fast_len(_OVERSAMPLING * place.size, real=True)
    wavenumbers = 2 * np.pi * np.fft.rfftfreq(size, np.ptp(place) / (place.size - 1))
    wanted = (wavenumbers >= 2 * np.pi * tuning.FEWEST_PERIODS) & (wavenumbers < 2 * place.size)
    return wavenumbers[wanted], np.abs(np.fft.rfft(residual, size)[:, wanted]) ** 2


def _tuned(design: Design, place: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Design:
    """Move the last wave to the period that fits best."""
    *others, wavenumber = design.wavenumbers
    for step in (0.6, 0.2, 0.05):
        misfits = []
        for shift in (-step, 0, step):
            terms = replace(design, wavenumbers=(*others, wavenumber + shift)).terms(place)
            residual = values - least_squares(terms, values, weights) @ terms.T
            misfits.append(np.nansum(weights * residual**2))
        bend = max(misfits[0] - 2 * misfits[1] + misfits[2], 1e-9)
        wavenumber += step * float(np.clip((misfits[0] - misfits[2]) / (2 * bend), -2, 2))
    return replace(design, wavenumbers=(*others, round(wavenumber, 4)))


def _most_degree(place: np.ndarray) -> int:
    return min(tuning.MOST_DEGREE, place.size // tuning.CHANNELS_PER_TERM)


def _has_room_for_wave(design: Design, place: np.ndarray) -> bool:
    room = place.size // tuning.CHANNELS_PER_TERM - design.size
    return room >= 2 and len(design.wavenumbers) < tuning.MOST_WAVES


class _Means:
    """The mean spectra of some tiles, and what each design costs on them."""

    def __init__(self, tiles: Sequence[Tile], place: np.ndarray) -> None:
        self.place, self.values = place, np.array([tile.mean for tile in tiles])
        self.tolerance = np.array([tile.tolerance for tile in tiles])
        chance = SMOOTHING * np.mean([(tile.noise / tile.tolerance) ** 2 for tile in tiles])
        self.penalty = tuning.TERM_COST * np.isfinite(self.values).sum(axis=1).mean()
        self.penalty += chance * (1 + tuning.TERM_CHI2 / np.sqrt(len(tiles)))
        self._fits: dict[Design, tuple[float, np.ndarray]] = {}

    def _fit(self, design: Design) -> tuple[float, np.ndarray]:
        if design not in self._fits:
            terms = design.terms(self.place)
            coefficients, costs = fit_beneath(terms, self.values, self.tolerance)
            self._fits[design] = costs.mean(), self.values - coefficients @ terms.T
        return self._fits[design]

    def cost(self, design: Design) -> float:
        unusual = len(design.wavenumbers) ** 2 + 2 * max(design.degree - tuning.USUAL_DEGREE, 0)
        return self._fit(design)[0] + self.penalty * (design.size + unusual)

    def with_waves(self, design: Design) -> Iterator[Design]:
        """Add the strongest wave that is left, looking ever closer to the baseline."""
        residual, terms = self._fit(design)[1], design.terms(self.place)
        offsets = smoothed(residual, SMOOTHING) / self.tolerance[:, None]
        for reach in (64, 16, 4):
            weights = np.exp(-np.minimum((offsets / reach) ** 2, 30))
            rest = np.nan_to_num(residual - least_squares(terms, residual, weights) @ terms.T)
            wavenumbers, powers = _powers(weights * rest, self.place)
            if wavenumbers.size == 0:
                return
            found = (*design.wavenumbers, float(wavenumbers[powers.sum(axis=0).argmax()]))
            yield self.retuned(replace(design, wavenumbers=found))

    def retuned(self, design: Design) -> Design:
        offsets = smoothed(self._fit(design)[1], SMOOTHING) / self.tolerance[:, None]
        weights = np.exp(-np.minimum((offsets / 3) ** 2, 30))
        return min(design, _tuned(design, self.place, self.values, weights), key=self.cost)

    def best(self) -> Design:
        """Go from design to design for as long as the cost falls."""
        degrees, best = range(-1, _most_degree(self.place) + 1), Design()
        while True:
            rivals = [replace(best, degree=degree) for degree in degrees]
            start = min(rivals, key=self.cost)
            if _has_room_for_wave(start, self.place):
                # A wave that is not yet fitted can hide which degree is right.
                for degree in dict.fromkeys((start.degree, min(tuning.USUAL_DEGREE, degrees[-1]))):
                    rivals += self.with_waves(replace(best, degree=degree))
            if best.wavenumbers:
                rivals += [self.retuned(start), replace(start, ramps=not best.ramps)]
            for i in range(len(best.wavenumbers)):
                fewer = best.wavenumbers[:i] + best.wavenumbers[i + 1 :]
                rivals.append(replace(start, wavenumbers=fewer))
            if self.cost(found := min(rivals, key=self.cost)) > self.cost(best) - 1:
                return best
            best = found


def _own_term(
    design: Design, tiles: Sequence[tuple[Tile, np.ndarray]], place: np.ndarray
) -> Design | None:
    """Add a term that most pixels show, but that cancels in their mean.

    Each tile comes with its line-free channels.
    """
    values = np.vstack([np.where(free, t.departures, np.nan) for t, free in tiles])
    values = values[:: -(-len(tiles) // 2)]
    used = np.isfinite(values).astype(float)

    def residual(rival: Design) -> np.ndarray:
        terms = rival.terms(place)
        return np.nan_to_num(values - least_squares(terms, values, used) @ terms.T)

    rest = residual(design)
    wavenumbers, powers = _powers(rest / np.sqrt(used.sum(axis=1, keepdims=True).clip(1)), place)
    if wavenumbers.size == 0:
        return None
    power = median(powers.T) / np.log(2)
    chance = np.median(power[: max(power.size // 3, 1)])
    degrees = range(design.degree + 1, min(design.degree + 2, _most_degree(place)) + 1)
    rivals = [replace(design, degree=degree) for degree in degrees]
    if _has_room_for_wave(design, place) and power.max() > tuning.OWN_TERM_POWER * chance:
        found = (*design.wavenumbers, float(wavenumbers[power.argmax()]))
        rivals.append(_tuned(replace(design, wavenumbers=found), place, values, used))
    gains = [
        np.median((rest**2 - residual(rival) ** 2).sum(axis=1)) / (rival.size - design.size)
        for rival in rivals
    ]
    clear = rivals and max(gains) > tuning.OWN_TERM_POWER * chance
    return rivals[int(np.argmax(gains))] if clear else None


def choose_design(tiles: Sequence[Tile], place: np.ndarray) -> Design:
    """Return the design that some tiles need; ``place`` runs from 0 to 1 across the band."""
    means = _Means(tiles, place)
    for _ in range(2):
        terms = (design := means.best()).terms(place)
        fits = [(tile, *tile.fit_mean(terms)) for tile in tiles]
        heights = [np.median(abs(terms @ c)[free]) for t, c, free in fits if t.is_enough(free)]
        if 2 * len(heights) > len(tiles):
            break
        # It was cheapest to call nearly everything a line, so the baseline may need many terms.
        means.penalty /= 4
    tallest = max((terms @ coefficients).max() for _, coefficients, _ in fits)
    if tallest > tuning.HUMP and all(tile.returns_to_zero() for tile in tiles):
        return Design()
    if max(heights, default=0) < tuning.NEGLIGIBLE:
        design = Design()
    while larger := _own_term(design, [(tile, free) for tile, _, free in fits], place):
        design = larger
    return design
