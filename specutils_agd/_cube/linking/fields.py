"""What each cloud's members predict for it, in their own pixels and in those around.

A feature is a trend over the whole cloud, plus a plane fitted to the rest in a Gaussian window.
The window leaves out the pixel itself, so a prediction does not count that pixel's data twice.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from . import tuning
from .points import CENTRE, HEIGHT, WIDTH, Points
from .surfaces import CONSTANT, PLANE, QUADRIC, Surfaces

_REACH = round(2 * tuning.WINDOW)
_TRENDS = {HEIGHT: QUADRIC, CENTRE: PLANE, WIDTH: CONSTANT}


@dataclass(frozen=True, eq=False)
class Fields:
    """Predictions, as points; each has a cloud, and ``support``, the weight of members near it."""

    points: Points
    cloud: np.ndarray
    support: np.ndarray

    @property
    def count(self) -> int:
        """One more than the highest cloud."""
        return int(self.cloud.max(initial=0)) + 1


def _spread(keys: np.ndarray, stride: int) -> tuple[np.ndarray, list[csc_array]]:
    """Return the keys in reach along one axis, and matrices for the window's moments 0 to 2."""
    offsets = np.arange(-_REACH, _REACH + 1)
    # Sorted keys make sorted runs, which a stable sort merges quickly.
    every = (keys - offsets[:, None] * stride).ravel()
    order = np.argsort(every, kind="stable")
    new, rows = np.append(True, np.diff(every[order]) > 0), np.empty(every.size, np.int32)
    rows[order] = np.cumsum(new) - 1
    reached, window = every[order[new]], np.exp(-0.5 * (offsets / tuning.WINDOW) ** 2)
    pattern = rows.reshape(offsets.size, -1).T.ravel(), np.arange(keys.size + 1) * offsets.size
    weights = (np.tile(window * offsets**power, keys.size) for power in range(3))
    return reached, [csc_array((w, *pattern), (reached.size, keys.size)) for w in weights]


class _Windows:
    """The pixels of each cloud that have enough members near them, and sums over those members."""

    def __init__(self, plane: tuple[int, ...], pixel: np.ndarray, cloud: np.ndarray) -> None:
        count, width = int(cloud.max()) + 1, plane[1] + 2 * _REACH
        y, x = (side + _REACH for side in divmod(pixel, plane[1]))
        keys = (y * width + x) * count + cloud
        beside, self._by_x = _spread(keys, count)
        around, self._by_y = _spread(beside, width * count)
        self._homes, self._kept = np.searchsorted(around, keys), np.arange(around.size)
        (support,) = self.sums(np.ones(keys.size), "")
        y, x = (side - _REACH for side in divmod(around // count, width))
        inside = (y >= 0) & (y < plane[0]) & (x >= 0) & (x < plane[1])
        self._kept = kept = np.flatnonzero(inside & (support > tuning.SUPPORT))
        self.pixel, self.cloud = y[kept] * plane[1] + x[kept], around[kept] % count
        self.support, member = support[kept], np.full(around.size, -1)
        member[self._homes] = np.arange(keys.size)
        self.member = member[kept]

    def sums(self, values: np.ndarray, *terms: str) -> list[np.ndarray]:
        """Sum members' values times powers of their offsets; the first term must be ""."""
        rows = [matrix @ values for matrix in self._by_x[: 1 + max(t.count("x") for t in terms)]]
        sums = [self._by_y[term.count("y")] @ rows[term.count("x")] for term in terms]
        sums[0][self._homes] -= values
        return [total[self._kept] for total in sums]

    def smooth(
        self, values: np.ndarray, weights: np.ndarray, slope: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each local plane's value and variance; ``slope`` is the prior on its gradient."""
        w, wx, wy, xx, xy, yy = self.sums(weights, "", "x", "y", "xx", "xy", "yy")
        v, vx, vy = self.sums(weights * values, "", "x", "y")
        x, y, level = wx / w, wy / w, v / w
        xx, xy, yy = xx - x * wx + slope**-2, xy - x * wy, yy - y * wy + slope**-2
        along, across = np.array([yy * x - xy * y, xx * y - xy * x]) / (xx * yy - xy**2)
        value = level - along * (vx - level * wx) - across * (vy - level * wy)
        return value, 1 / w + along * x + across * y


def _mean(group: np.ndarray, values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    total = np.bincount(group, weights, count)
    return np.bincount(group, weights * values, count) / np.where(total > 0, total, 1)


def predict(points: Points, cloud: np.ndarray) -> Fields:
    """Fit the fields of clouds, of which there is at least one; -1 marks points of none."""
    members = np.flatnonzero(cloud >= 0)
    members = members[np.lexsort((cloud[members], points.pixel[members]))]
    own, count, xy, even = (
        cloud[members],
        cloud.max() + 1,
        points.xy[members],
        np.ones(members.size),
    )
    windows = _Windows(points.plane, points.pixel[members], own)
    theirs, held = windows.cloud, np.flatnonzero(windows.member >= 0)
    sign = np.sign(_mean(own, points.sign[members], even, count))[theirs]
    found = Points(points.plane, windows.pixel, sign, *np.empty((2, theirs.size, 3)))
    places = found.xy
    for feature, terms in _TRENDS.items():
        unit = _mean(own, points.scales[members, feature], even, count)
        values, least = points.values[members, feature] / unit[own], (tuning.STEP[feature] / 2) ** 2
        errors = points.variances[members, feature] / unit[own] ** 2
        trend = Surfaces.of(own, xy, values, 1 / (errors + least), terms)
        rest = values - trend.at(own, xy)
        local, variance = windows.smooth(rest, 1 / (errors + least), np.sqrt(least))
        # How rough a cloud is from pixel to pixel sets how hard its prior pulls.
        i = windows.member[held]
        excess = np.minimum((rest[i] - local[held]) ** 2 - errors[i], 1.0)
        rough = _mean(own[i], excess, (errors[i] + variance[held] + least) ** -2.0, count)
        found.values[:, feature] = (trend.at(theirs, places) + local) * unit[theirs]
        found.variances[:, feature] = (variance + np.maximum(rough, least)[theirs]) * unit[
            theirs
        ] ** 2
    # The trend of a few members can run away beyond them.
    for feature in (HEIGHT, WIDTH):
        most = np.full(count, -np.inf)
        np.maximum.at(most, own, points.values[members, feature])
        found.values[:, feature] = np.minimum(found.values[:, feature], most[theirs])
    return Fields(found, theirs, windows.support)
