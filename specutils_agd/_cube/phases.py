"""Maps of the cold, lukewarm and warm gas in a cube of 21 cm emission.

A spectrum gives its total column well, and the division into phases poorly. So in a small window,
each phase's column is fitted as a straight line against the total, which is the guided filter of
He, Sun & Tang (2013). That averages the division and leaves the total as sharp as it was.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from scipy.ndimage import gaussian_filter

from .._exceptions import AGDWarning
from .._inputs.axis import Region
from .._inputs.cubes import Box
from .._inputs.frames import KMS
from .._models.profiles import FWHM_PER_STDDEV
from .._records.maps import Maps
from .._records.phases import EDGES, PHASES, Columns, Division, check_edges, check_hydrogen
from .._records.records import CubeFit, StackFit
from .._solver.solution import Solution, parameters
from .blocks import Block, cut_tiles
from .data import Data
from .lazy import as_input, lazy_array
from .measure import each_block, lack_of

__all__ = ["Phases"]

# These were set on the simulated gas of benchmarks/testbed/gas.py.
WINDOW = 2.5  # the stddev of the window, in pixels
LEAST_CONTRAST = 0.02  # where the total varies by less than this share, the fractions are averaged
SCATTER_LEFT = 0.3  # the share of a pixel's variance that averaging leaves
BROADENING = np.array([1.14, 1.25])  # the FWHM that each edge gains, for each km/s of `turbulence`
LAG = 6  # the pixels between the centres that it compares
NARROW = 10.0  # the greatest FWHM of their lines, in km/s
OTHER_CLOUD = 25.0  # centres that differ by more km/s are of different clouds
QUIET_PRIOR = 20  # so many comparisons count as zero, so that a few cannot move the edges

_REACH = round(3 * WINDOW)
_TILE = 128
_SAMPLED_TILES = 16
_STORED = [f"{field} {name}" for field in Columns._fields[:3] for name in PHASES] + ["total"]


def _narrow_centres(fit: CubeFit, tile: Block) -> np.ndarray:
    """Map the velocity of the tallest narrow line."""
    solution, scale = fit.solution.take(tile.indices()), fit.solver.axis.unit.to(KMS)
    amplitude, mean, stddev = parameters(solution.components).T
    rows = np.flatnonzero((FWHM_PER_STDDEV * scale * stddev < NARROW) & (amplitude > 0))
    rows, centres = rows[np.argsort(amplitude[rows])], np.full(len(solution), np.nan)
    centres[solution.owners()[rows]] = scale * mean[rows]
    return centres.reshape(len(tile.rows), -1)


def turbulence(fit: CubeFit) -> float:
    """Return the scatter of narrow lines' centres across the sky, in km/s.

    It is the median size of their second difference, which a smooth gradient does not raise.
    """
    tiles, sizes = cut_tiles(fit.frame.plane, _TILE), [np.zeros(QUIET_PRIOR)]
    for tile in tiles[:: -(-len(tiles) // _SAMPLED_TILES)]:
        centres = _narrow_centres(fit, tile)
        for v in (centres, centres.T):
            size = abs(v[: -2 * LAG] - 2 * v[LAG:-LAG] + v[2 * LAG :])
            sizes.append(size[size < OTHER_CLOUD])
    return float(np.median(np.concatenate(sizes)))


def averaged(own: Columns) -> Columns:
    """Draw the phases of an image towards those of the pixels around, and keep each one's total."""
    known = np.isfinite(own.scatter).all(axis=0) & (own.values.sum(axis=0) > 0)
    blur = partial(gaussian_filter, sigma=WINDOW, mode="constant", radius=_REACH, axes=(-2, -1))
    weight = blur(known.astype(float))

    def mean(values: np.ndarray) -> np.ndarray:
        return blur(np.where(known, values, 0)) / weight

    values, total = own.values, own.values.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        level, levels = mean(total), mean(values)
        ridge = (LEAST_CONTRAST * level) ** 2
        slopes = mean(values * total) - levels * level + ridge * levels / level
        slopes /= mean(total**2) - level**2 + ridge
        fitted = np.maximum(mean(slopes) * total + mean(levels - slopes * level), 0)
        fitted *= total / fitted.sum(axis=0)
        # What pixels differ by, beyond their errors, is real and is kept.
        misfit, scatter = mean((values - fitted) ** 2), mean(own.scatter)
        kept = np.fmax(1 - scatter.sum(axis=0) / misfit.sum(axis=0), 0)
        # Alone, a pixel has only its own errors.
        alone = (2 * np.pi * WINDOW**2 * weight) ** -1.0
        left = np.maximum(SCATTER_LEFT * np.minimum(misfit, scatter), alone * scatter)
        new = fitted + kept * (values - fitted), kept * scatter + (1 - kept) * left, mean(own.bias)
    values, scatter, bias = (np.where(known, a, b) for a, b in zip(new, own, strict=False))
    return Columns(values, scatter, bias, own.total_error)


def _columns(rows: np.ndarray) -> Columns:
    return Columns(rows[:3], rows[3:6], rows[6:9], rows[9])


def _average_tile(own: Maps, maps: Maps, tile: Block) -> None:
    (rows, columns), width = tile.box, tile.plane[1]
    pieces = (
        own.piece(y * width + columns.start, columns.stop - columns.start)
        for y in range(rows.start, rows.stop)
    )
    stored = np.array([[values.value for values in piece.values()] for piece in pieces])
    found = averaged(_columns(stored.swapaxes(0, 1))).named()
    inner = slice(tile.columns.start - columns.start, tile.columns.stop - columns.start)
    for y in tile.rows:
        row = {name: values[y - rows.start, inner] for name, values in found.items()}
        maps.add(y * width + tile.columns.start, row)


def _phase_maps(fit: CubeFit, data: Data, division: Division) -> Maps:
    maps, image = Maps(fit.frame), fit.frame.is_image
    if lack := lack_of(data):
        warnings.warn(f"errors take all channels as equal, because {lack}", AGDWarning, 4)

    def work(first: int, some: StackFit) -> None:
        found = division.measure(some.spectrum, some.solution)
        stored = dict(zip(_STORED, np.vstack(found) << u.one, strict=True))
        maps.add(first, stored if image else found.named())

    each_block(fit, data, work)
    if not image:
        return maps
    smooth = Maps(fit.frame)
    # The filter reaches over three windows: two for the line, and one for the misfit.
    for tile in cut_tiles(fit.frame.plane, _TILE, 3 * _REACH):
        _average_tile(maps, smooth, tile)
    return smooth


def _phase_spectra(
    division: Division, maps: np.ndarray, phase: int, solution: Solution, box: Box
) -> np.ndarray:
    """Return the part of some spectra's model that is of one phase, as the maps have it."""
    params, owners, count = parameters(solution.components), solution.owners(), len(solution)
    shares = division.shares(params)
    own = np.array([np.bincount(owners, s * division.columns(params), count) for s in shares])
    wanted = maps[:, *box].reshape(own.shape)
    # The phases that averaging lowered give up a share of their lines to those that it raised.
    with np.errstate(divide="ignore", invalid="ignore"):
        given = np.nan_to_num(np.maximum(own - wanted, 0) / own, posinf=0, neginf=0)
        needed = np.maximum(wanted - own, 0)
        taken = np.nan_to_num(needed[phase] / needed.sum(axis=0))
    moved = given[:, owners] * shares
    components = solution.components.copy()
    components["amplitude"] *= shares[phase] - moved[phase] + taken[owners] * moved.sum(axis=0)
    values = division.solver.evaluate(replace(solution, components=components), "components")
    if division.region is None:
        return values
    return np.where(division.solver.axis.select(division.region), values, 0)


class Phases(Mapping[str, Any]):
    """The maps of `CubeDecomposition.phases`, by name. Each is read when it is asked for.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_cube
    >>> y, x, v = np.ogrid[:4, :4, -50:50:0.5]
    >>> flux = 10 * np.exp(-v**2 / 2) + 3 * np.exp(-v**2 / 200) + 0 * x * y
    >>> flux += np.random.default_rng(0).normal(0, 0.05, flux.shape)
    >>> image = Spectrum(flux=flux * u.K, spectral_axis=v[0, 0] * u.km / u.s)
    >>> phases = decompose_cube(image).phases()
    >>> phases["cold_fraction"][0, 0].round(2)
    <Quantity 0.25>
    >>> phases.cube("cold").flux[0, 0].max().round()
    <Quantity 10. K>
    """

    def __init__(self, fit: CubeFit, division: Division, maps: Maps) -> None:
        self._fit, self._division, self._maps = fit, division, maps

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __getitem__(self, name: str) -> Any:
        return self._maps[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._maps)

    def __len__(self) -> int:
        return len(self._maps)

    def __repr__(self) -> str:
        cold, warm = self._division.edges
        return f"<Phases: edges at FWHM of {cold:.1f} and {warm:.1f} km/s; {', '.join(self)}>"

    @property
    def edges(self) -> u.Quantity:
        """The FWHM that part cold gas from lukewarm, and lukewarm from warm."""
        return self._division.edges * KMS

    def cube(self, phase: str) -> Any:
        """Return the emission of one phase. In the region, the three add up to the model.

        Parameters
        ----------
        phase : {"cold", "lukewarm", "warm"}

        Returns
        -------
        model : ``DaskSpectralCube`` or `~specutils.Spectrum`
            As for `CubeDecomposition.model_cube`. It is zero outside the region, and its integral
            is the phase's map.
        """
        if phase not in PHASES:
            raise ValueError(f"phase must be 'cold', 'lukewarm' or 'warm', not {phase!r}")
        fit, maps = self._fit, [self._maps.read(f"column_density_{n}").value for n in PHASES]
        columns = np.reshape(maps, (-1, *fit.frame.plane))
        spectra = partial(_phase_spectra, self._division, columns, PHASES.index(phase))
        return as_input(lazy_array(fit, spectra), fit.frame, fit.solver.axis, fit.unit)

    def plot(self) -> Any:
        """Plot the maps, and the widths of the components with the edges. This needs matplotlib.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.phases import plot_phases

        return plot_phases(self._fit, self._division, self._maps)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the maps.

        Parameters
        ----------
        path : str or path-like
            A FITS file has an image for each map; ``.ecsv``, ``.csv`` and ``.parquet`` have a row
            for each spectrum.
        overwrite : bool
            Whether to replace a file that exists.
        """
        from .._store.measures import write_measures

        write_measures(self._maps, self._fit.frame, path, overwrite)


def cube_phases(fit: CubeFit[Any], data: Data, region: Region, edges: Any) -> Phases:
    """Return `CubeDecomposition.phases`."""
    check_hydrogen(fit.solver, fit.unit)
    if edges is not None:
        edges = check_edges(edges)
    else:
        edges = np.hypot(EDGES, BROADENING * turbulence(fit) if fit.frame.is_image else 0)
    division = Division(fit.solver, fit.unit, region, edges)
    return Phases(fit, division, _phase_maps(fit, data, division))


def maps_of(phases: Phases) -> Maps:
    """Return the maps, to be read one by one."""
    return phases._maps
