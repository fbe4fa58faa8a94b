"""The population of components: the prior of the sampler, as a survey's catalogue gives it."""

import json
import os
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._atomic import atomic_path, local_path
from .._files.opening import read_text_bytes
from .profiles import FWHM_PER_STDDEV

__all__ = ["Population"]

_FORMAT = "specutils-agd population"
_FORMAT_VERSION = 3
_CELLS = (48, 32, 128)  # in ln(strength), ln(stddev) and mean
# The histograms are smoothed by Scott's rule, but by at least this much in a logarithm.
_LEAST_SMOOTHING = 0.15
# The broad default keeps this share of the prior, and counts as so many more components besides.
_LEAST_DEFAULT = 0.03
_DEFAULT_COMPONENTS = 20
# The default's chance of each further component; it counts as so many spectra.
_ANOTHER = 0.75
_DEFAULT_SPECTRA = 10


class Histograms(NamedTuple):
    """Densities on even cells; ``cells`` has the start and the step of each of the three axes."""

    cells: np.ndarray
    density: np.ndarray  # in ln(strength) and ln(stddev)
    centres: np.ndarray
    counts: np.ndarray  # the chance of 0, 1, 2... components
    default_share: float


def _smoothed(values: np.ndarray, cells: int, smoothing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return an axis's start and step, and (values, cells): a unit Gaussian about each value."""
    low, high = values.min() - 3 * smoothing, values.max() + 3 * smoothing
    step = (high - low) / cells
    offsets = low + step * (np.arange(cells) + 0.5) - values[:, None]
    weights = np.exp(-0.5 * (offsets / max(smoothing, step)) ** 2)
    return np.array([low, step]), weights / (step * weights.sum(axis=1, keepdims=True))


def learn_population(
    params: np.ndarray, counts: np.ndarray, units: tuple[u.UnitBase, u.UnitBase], copies: int = 1
) -> "Population":
    """Smooth a catalogue: rows of amplitude, mean and stddev, and the count of each spectrum.

    It holds so many ``copies`` of each spectrum.
    """
    number = np.arange(counts.max(initial=0) + 2)
    chances = (
        np.bincount(counts, minlength=number.size) / copies
        + _DEFAULT_SPECTRA * (1 - _ANOTHER) * _ANOTHER**number
    )
    share = max(_DEFAULT_COMPONENTS / (_DEFAULT_COMPONENTS + len(params) / copies), _LEAST_DEFAULT)
    params = params if len(params) else np.ones((1, 3))  # with a share of one, any will do
    scott = (len(params) / copies) ** (-1 / 6)
    axes = [np.log(abs(params[:, 0])), np.log(params[:, 2]), params[:, 1]]
    least = [_LEAST_SMOOTHING, _LEAST_SMOOTHING, np.median(params[:, 2])]
    parts = [
        _smoothed(values, cells, max(scott * values.std(), floor))
        for values, cells, floor in zip(axes, _CELLS, least, strict=True)
    ]
    # Sums by einsum have one order on every machine, which a BLAS does not promise.
    density = np.einsum("ni,nj->ij", parts[0][1], parts[1][1]) / len(params)
    cells = np.concatenate([part[0] for part in parts])
    return Population(
        Histograms(cells, density, parts[2][1].mean(axis=0), chances / chances.sum(), share), units
    )


class Population:
    """How a survey's components are spread in strength, width, centre and number.

    A stack or a cube that is decomposed with ``posterior=True`` learns one, as ``fit.population``.
    Give it, or the path of its file, as the setting ``population``.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose, decompose_cube
    >>> v = np.linspace(-20, 20, 101)
    >>> flux = np.exp(-v**2 / 8) + np.random.default_rng(0).normal(0, 0.1, (20, v.size))
    >>> stack = Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s)
    >>> population = decompose_cube(stack, posterior=True).population
    >>> len(decompose(stack[0], posterior=True, population=population))
    1
    """

    def __init__(self, histograms: Histograms, units: tuple[u.UnitBase, u.UnitBase]) -> None:
        self._histograms, self._units = histograms, units

    def __repr__(self) -> str:
        counts = self._histograms.counts
        return f"<Population of {counts @ np.arange(counts.size):.2g} components a spectrum>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Population) and population_record(self) == population_record(other)

    def __hash__(self) -> int:
        return hash(self._histograms.cells.tobytes())

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as JSON, replacing an existing file only with ``overwrite``."""
        with atomic_path(path, overwrite) as draft:
            draft.write_text(json.dumps(population_record(self)) + "\n", "utf-8")

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Population":
        """Read what `write` wrote."""
        try:
            return restore_population(json.loads(read_text_bytes(local_path(path))))
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise ValueError(f"{path} is not a usable population: {error}") from error

    def plot(self) -> Any:
        """Plot its densities and its counts, and return the figure. This needs matplotlib."""
        from matplotlib import pyplot

        (cells, density, centres, counts, _), (strength, position) = self._histograms, self._units
        sizes = (*density.shape, centres.size)
        edges = [
            start + step * np.arange(n + 1)
            for (start, step), n in zip(cells.reshape(3, 2), sizes, strict=True)
        ]
        figure, axes = pyplot.subplots(1, 3, figsize=(10, 3), layout="constrained")
        axes[0].pcolormesh(
            FWHM_PER_STDDEV * np.exp(edges[1]), np.exp(edges[0]), density, cmap="Greys"
        )
        axes[0].set(
            xscale="log",
            yscale="log",
            xlabel=f"FWHM [{position}]",
            ylabel=f"amplitude [{strength}]".removesuffix(" []"),
        )
        axes[1].stairs(centres, edges[2])
        axes[1].set(xlabel=f"mean [{position}]", ylabel="density")
        axes[2].bar(np.arange(counts.size), counts)
        axes[2].set(xlabel="components in a spectrum", ylabel="probability")
        return figure


def histograms_in(population: Population, units: tuple[u.UnitBase, u.UnitBase]) -> Histograms:
    """Return a population's histograms for strengths and positions in other units."""
    histograms, factors = population._histograms, []
    for ours, theirs in zip(population._units, units, strict=True):
        if not (str(ours) == str(theirs) or ours.is_equivalent(theirs)):
            raise u.UnitsError(
                f"the population is in '{ours}' and these data in '{theirs}'; convert the data, or "
                "leave population out"
            )
        factors.append(1.0 if str(ours) == str(theirs) else ours.to(theirs))
    strength, position = factors
    cells = histograms.cells * [1, 1, 1, 1, position, position] + np.log(
        [strength, 1, position, 1, 1, 1]
    )
    return histograms._replace(cells=cells, centres=histograms.centres / position)


def population_record(population: Population) -> dict[str, Any]:
    """Return a population as plain values for JSON."""
    arrays = {
        name: np.asarray(values).tolist()
        for name, values in population._histograms._asdict().items()
    }
    return {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "units": list(map(str, population._units)),
    } | arrays


def restore_population(record: Any) -> Population:
    """Invert `population_record`."""
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        raise ValueError(f'it lacks "format": "{_FORMAT}"')
    if record["format_version"] != _FORMAT_VERSION:
        raise ValueError("it is of a later format; upgrade specutils-agd")
    cells, density, centres, counts, share = arrays = [
        np.array(record[name], float) for name in Histograms._fields
    ]
    sound = (
        [a.ndim for a in arrays] == [1, 2, 1, 1, 0]
        and cells.size == 6
        and all(a.size and np.isfinite(a).all() for a in arrays)
    )
    if not (
        sound
        and min(density.min(), centres.min()) >= 0
        and min(*cells[1::2], *counts, share) > 0
        and share <= 1
    ):
        raise ValueError("its histograms are damaged")
    strength, position = (u.Unit(text, parse_strict="silent") for text in record["units"])
    return Population(
        Histograms(cells, density, centres, counts, float(share)), (strength, position)
    )
