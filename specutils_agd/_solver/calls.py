"""Call the kernels on any bands and line model, and return their answers as a `Solution`."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.placement import Placement
from .._inputs.spectra import Spectra
from .._inputs.windows import Member
from .._kernels import layout
from .._kernels.select import kernels
from .._models.baselines import Baseline
from .._models.population import Population
from .._models.shapes import Shape
from .._models.species_tables import Species
from .._settings import FORMAT_VERSION, Settings
from .bands import Channels
from .clouds import CloudShape
from .decoding import Decoder
from .encoding import Coding
from .solution import OTHERS, Solution, parameters, with_columns
from .terms import BandTerms, make_baseline, split_terms

Setup = tuple[np.ndarray, ...]


class Measured(NamedTuple):
    """Some values, and their derivatives in parts, each of which concerns one component."""

    values: np.ndarray
    owners: np.ndarray  # the value to which each part belongs
    components: np.ndarray
    slopes: np.ndarray  # (parts, parameters)
    by_level: np.ndarray | None = None  # the derivative by the kernels' baseline
    channels: np.ndarray | None = None  # in these of their channels


def own(array: np.ndarray) -> np.ndarray:
    """Copy a view, since Pythran refuses some that NumPy calls contiguous."""
    return array if array.base is None and array.flags.c_contiguous else array.copy()


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """Copy an array as the kernels take integers: as C's long, which has 32 bits on Windows."""
    return np.array(values, np.long, order="C")


def with_entries(setup: Setup, entries: dict[int, float]) -> Setup:
    """Return a setup with some of its settings changed."""
    vector = setup[0].copy()
    vector[list(entries)] = list(entries.values())
    return vector, *setup[1:]


class BandSolver:
    """A line model on some bands, ready for any number of spectra that have them.

    A subclass only prepares: it sets the attributes below, and makes the kernels' setup. The
    channels of the ``members`` lie end to end on ``axis``, where ``inside`` marks those to fit.
    """

    axis: Axis
    settings: Settings
    inside: np.ndarray | None
    members: tuple[Member, ...]
    slices: list[slice]  # each member's channels
    channels: Channels
    # For each band, the member's channels that its baseline covers, and their positions.
    reaches: list[tuple[np.ndarray | slice, np.ndarray]]
    band: tuple[float, float]  # the ends of what is fitted
    span: tuple[float, float] | None = None  # the velocities at which clouds are looked for
    position_unit: u.UnitBase  # of ``band``, and of a component's mean
    coding: Coding
    shape: Shape | CloudShape
    placement: Placement | None = None
    species: tuple[Species, ...] = ()
    pooled: dict[str, Any] | None = None  # what was measured on a sample of a cube
    version = FORMAT_VERSION  # of the files that first held this line model

    @property
    def keys(self) -> list[str | int]:
        """The keys by which the spectra were given; none for one that was given alone."""
        return [member.key for member in self.members if member.key is not None]

    @property
    def all_settings(self) -> Settings | dict[Any, Settings]:
        """The settings of all the members, or if they differ those of each."""
        each = {member.key: member.settings for member in self.members}
        return self.settings if all(own == self.settings for own in each.values()) else each

    def members_in(self, unit: u.UnitBase) -> list[Member]:
        """Return the members; one that was given alone has the ``unit`` of the data."""
        return [replace(m, unit=unit) if m.key is None else m for m in self.members]

    def bands_of(self, member: int) -> list[int]:
        """List the bands of one of the spectra."""
        bands = enumerate(self.channels.bands)
        return [b for b, band in bands if band.channels == self.slices[member]]

    def with_population(self, population: Population) -> Self:
        """Return the same solver with another prior for the sampler."""
        other = copy.copy(self)
        other.members = tuple(
            replace(m, settings=replace(m.settings, population=population)) for m in self.members
        )
        other.settings = other.members[0].settings
        return other

    def strength_unit(self, unit: u.UnitBase) -> u.UnitBase:
        """Return the unit of the amplitudes, for data in ``unit``."""
        return u.one if self.settings.absorption else unit

    def shared(self) -> list[str]:
        """Say what was taken from a whole cube."""
        return []

    def make_setup(self, bare: bool = False) -> Setup:
        """Return the kernels' setup; if ``bare``, without baselines or zero levels."""
        raise NotImplementedError

    @cached_property
    def setup(self) -> Setup:
        return self.make_setup()

    @cached_property
    def _bare_setup(self) -> Setup:
        return with_entries(self.make_setup(bare=True), {layout.REFINE: 0})

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.coding, self.channels)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The columns of components that are fitted; amplitude, mean and stddev come first."""
        return self.shape.parameter_names

    @property
    def fewest_channels(self) -> int:
        """How many usable channels a decomposition needs."""
        return layout.FEWEST_CHANNELS + min(band.degree for band in self.channels.bands) + 1

    def _prepare(self, spectra: Spectra) -> tuple[Spectra, Setup]:
        """Return spectra as they are to be fitted, and the setup for them."""
        return spectra, self.setup

    def _flagged(self, solution: Solution, spectra: Spectra, rows: np.ndarray) -> Solution:
        """Add the flags that the kernels cannot know of."""
        return solution

    def inputs(self, spectra: Spectra, ignored: Any = None) -> tuple[Setup, np.ndarray, np.ndarray]:
        """Return the setup, flux and error for the kernels; NaN flux marks what to leave out."""
        spectra, setup = self._prepare(spectra)
        flux = spectra.flux
        if spectra.mask is not None or spectra.error is not None:
            flux = np.where(spectra.usable(), flux, np.nan)
        if self.inside is not None:
            flux = np.where(self.inside, flux, np.nan)
        if ignored is not None:
            flux = np.where(ignored, np.nan, flux)
        flux = self.channels.place(flux, True)
        error = flux[:0] if spectra.error is None else self.channels.place(spectra.error, False)
        return setup, own(flux), own(error)

    def solve(
        self, spectra: Spectra, stencil: np.ndarray | None = None, *, guess_only: bool = False
    ) -> Solution:
        """Decompose spectra.

        Each row of ``stencil`` names a spectrum to decompose and then its neighbours, with -1
        for none. By default all are decomposed, each alone.
        """
        if stencil is None:
            stencil = np.arange(len(spectra.flux))[:, None]
        stencil = whole_numbers(stencil)
        found = kernels().decompose_batch(*self.inputs(spectra), stencil, guess_only)
        return self._flagged(self.decoder.solution(*found), spectra, stencil[:, 0])

    def solve_again(self, spectra: Spectra, solution: Solution) -> Solution:
        """Decompose spectra each alone, with whatever was given for their ``solution``."""
        return self.solve(spectra)

    def complete(self, solution: Solution) -> Solution:
        """Give a solution from an older file the columns that it lacks, as zeros."""
        kinds = self.decoder.kinds
        return Solution(*(with_columns(t, kinds[name]) for name, t in solution.tables.items()))

    def encode(self, components: np.ndarray) -> np.ndarray:
        """Return components as the kernels' parameters."""
        return self.coding.encode(parameters(components, self.parameter_names))

    def _encode_others(self, others: np.ndarray) -> np.ndarray:
        coding = self.coding
        rows = parameters(others, OTHERS.names or ()) - [0, 0, coding.origin, 0, 0]
        return own(rows / [1, coding.sign, coding.step, coding.step, 1])

    def band_terms(self, solution: Solution) -> list[list[BandTerms]]:
        """Split each spectrum's terms by band."""
        each = np.split(solution.terms["value"], solution.starts("terms")[1:-1])[: len(solution)]
        return [split_terms(terms, self.channels.bands) for terms in each]

    def finished(self, spectra: Spectra, solution: Solution) -> tuple[Any, ...]:
        """Return what the kernels need to restore finished decompositions."""
        ignored = solution.ignored_channels(self.channels.size) if len(solution.ignored) else None
        designs = np.empty((0, 0))
        if any(band.chosen for band in self.channels.bands):
            listed = [[part.design for part in parts] for parts in self.band_terms(solution)]
            designs = np.array(listed).reshape(len(solution), -1).copy()
        state = (
            *(self.decoder.summary(solution), designs),
            *(self.encode(solution.components), whole_numbers(solution.starts())),
            *(self._encode_others(solution.others), whole_numbers(solution.starts("others"))),
        )
        return *self.inputs(spectra, ignored), state

    def _coded_errors(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of the kernels' parameters, and ours' derivatives by those."""
        names = [f"{name}_error" for name in self.parameter_names]
        if self.shape.profile == "voigt":
            names[3] = "lorentz_share_error"
        slopes = self.coding.decode(self.encode(solution.components))[1]
        scale = np.abs(np.diagonal(slopes, axis1=1, axis2=2)).copy()
        scale[:, 3 : 3 + (self.shape.profile == "voigt")] = 1
        return parameters(solution.components, names) / scale, slopes

    def _inspect(
        self, spectra: Spectra, solution: Solution, slopes: Any = None, correlated: bool = False
    ) -> tuple[np.ndarray, ...]:
        errors = table = np.empty((0, 0))
        starts = whole_numbers(np.zeros(len(solution) + 1))
        if slopes is not None:
            owners = solution.owners()[slopes[:, layout.OF_COMPONENT].astype(int)]
            errors = own(self._coded_errors(solution)[0])
            table = own(slopes[np.lexsort((slopes[:, layout.QUANTITY], owners))])
            starts[1:] = np.cumsum(np.bincount(owners, minlength=len(solution)))
        return kernels().inspect_batch(
            *self.finished(spectra, solution), errors, table, starts, correlated
        )

    def covariance(self, spectrum: Spectra, solution: Solution) -> Any:
        """Return the sparse covariance of the parameters of one spectrum's components."""
        from scipy.sparse import bsr_array, coo_array, csr_array

        count, width = len(solution.components), len(self.parameter_names)
        if count == 0:
            return csr_array((0, 0))
        listed, parts, at = self._inspect(spectrum, solution, correlated=True)[2], [], 0
        while at < listed.size:
            size = int(listed[at])
            rows = (width * listed[at + 1 : at + 1 + size, None] + np.arange(width)).ravel()
            values = listed[at + 1 + size :][: rows.size**2]
            parts.append([values, rows.repeat(rows.size), np.tile(rows, rows.size)])
            at += 1 + size + values.size
        values, *places = np.hstack(parts)
        correlation = coo_array((values, np.array(places, int)), (count * width,) * 2)
        errors, slopes = self._coded_errors(solution)
        blocks = np.where(slopes == 0, 0, slopes * np.minimum(errors, 1e150)[:, None])
        change = bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        return csr_array(change @ correlation.tocsr() @ change.T)

    def errors_of(
        self, spectra: Spectra, solution: Solution, measured: Sequence[Measured]
    ) -> list[np.ndarray]:
        """Return the errors of some quantities, from the full covariance."""
        sizes, change, rows = [m.values.size for m in measured], self._coded_errors(solution)[1], []
        for first, each in zip(np.cumsum(sizes) - sizes, measured, strict=True):
            slopes = np.nan_to_num(each.slopes, posinf=0, neginf=0)
            level = channel = np.zeros(len(slopes))
            if each.by_level is not None and each.channels is not None:
                level, channel = np.nan_to_num(each.by_level, posinf=0, neginf=0), each.channels
            coded = np.einsum("np,npk->nk", slopes, change[each.components])
            rows.append(
                np.column_stack([first + each.owners, each.components, channel, level, coded])
            )
        table, variances = np.vstack(rows), np.zeros(sum(sizes))
        present, table[:, layout.QUANTITY] = np.unique(
            table[:, layout.QUANTITY].astype(int), return_inverse=True
        )
        if present.size:
            variances[present] = self._inspect(spectra, solution, table)[1][: present.size]
        return np.split(np.sqrt(np.abs(variances)), np.cumsum(sizes)[:-1])

    def refit(
        self,
        spectra: Spectra,
        previous: Solution,
        start: np.ndarray,
        counts: np.ndarray,
        priors: np.ndarray,
        *,
        keep_all: bool = False,
        floor: float = 0.0,
    ) -> tuple[Solution, np.ndarray]:
        """Fit given components, of which each spectrum has ``counts``; drop the unsupported.

        ``previous`` supplies the noise, the design of the baseline and the ignored channels.
        ``priors`` (components, 3, 2) holds the centre and sigma, infinite for none, of amplitude,
        mean and stddev. ``floor`` is the least significance, unless the settings ask for more.
        Also return the row in ``start`` of each component that is kept.
        """
        setup, *arguments = self.finished(spectra, previous)
        entries = {layout.FLOOR: max(setup[0][layout.FLOOR], floor)}
        entries |= {layout.REFINE: 0, layout.BOTH_SIGNS: 1} if keep_all else {}
        coding = self.coding
        scale = np.array([coding.sign, coding.step, coding.step])
        weights = (scale / priors[..., 1]) ** 2
        centres = np.where(weights > 0, (priors[..., 0] - [0, coding.origin, 0]) / scale, 0)
        starts = whole_numbers(np.append(0, np.cumsum(counts)))
        given = self.encode(start), starts, own(np.hstack([centres, weights]))
        found = kernels().fit_batch(with_entries(setup, entries), *arguments, *given)
        fitted = self.decoder.solution(*found)
        fits = fitted.fits.copy()
        for name in ("n_guesses", "n_ignored", "log_alpha"):
            fits[name] = previous.fits[name]
        fitted = replace(fitted, fits=fits, guesses=previous.guesses, ignored=previous.ignored)
        return self._flagged(fitted, spectra, np.arange(len(fits))), self.decoder.sources(found[1])

    def sample(
        self, spectra: Spectra, solution: Solution, prior: Any, seeds: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take ``count`` draws from each spectrum's posterior, under a population's histograms.

        Return the parameters of all their components; each one's draw, counted on from spectrum to
        spectrum; and whether each chain mixed.
        """
        coding, frame = self.coding, np.ones(layout.DEFAULT_SHARE + 1)
        tables = np.empty((0, 0)), np.empty(0), np.empty(0)
        if prior is not None:
            frame = np.append(prior.cells, prior.default_share)
            frame[layout.WIDTH_CELLS] -= np.log(coding.step)
            frame[layout.CENTRE_CELLS] -= coding.origin
            frame[layout.CENTRE_CELLS :][:2] /= coding.step
            tables = prior.density.copy(), prior.centres * coding.step, prior.counts.copy()
        flat, starts, mixed = kernels().sample_batch(
            *self.finished(spectra, solution), (frame, *tables), seeds.astype(float), count
        )
        rows = flat.reshape(-1, 1 + len(self.parameter_names))
        draws = rows[:, 0].astype(int) + count * np.repeat(
            np.arange(len(solution)), np.diff(starts)
        )
        return coding.decode(rows[:, 1:])[0], draws, mixed > 0

    def _has_even_noise(self, spectrum: Spectra, solution: Solution) -> bool:
        return spectrum.error is None and not solution.fits["noise_terms"][0]

    def channel_noise(self, spectrum: Spectra, solution: Solution) -> np.ndarray:
        """Return the noise of each channel of one spectrum; the typical one where not fitted."""
        levels = self.decoder.noises(solution)[0]
        noise = self.channels.each(levels)[None]
        if np.any(levels > 0) and not self._has_even_noise(spectrum, solution):
            weights = self._inspect(spectrum, solution)[0]
            noise = noise / np.where(weights > 0, weights, 1)
        return self.channels.take(noise, levels[0])[0]

    def light(
        self, components: np.ndarray, counts: np.ndarray, others: Solution | None = None
    ) -> np.ndarray:
        """Return (spectra, channels): the lines after the instrument; in absorption, exp(-tau).

        They include the unreported lines of a solution ``others``. Outside the bands they are NaN.
        """
        starts = whole_numbers(np.append(0, np.cumsum(counts)))
        extra = np.empty((0, layout.OTHER_COLUMNS)), 0 * starts
        if others is not None:
            extra = self._encode_others(others.others), whole_numbers(others.starts("others"))
        seen = kernels().evaluate_batch(self._bare_setup, self.encode(components), starts, *extra)
        bands = self.channels.bands
        scales = [1 if band.settings.absorption else band.scale for band in bands]
        return self.channels.take(seen / self.channels.each(scales), np.nan)

    @property
    def _whole(self) -> "BandSolver":
        """The same model on all the channels at which it is known."""
        return self

    def _levels(self, solution: Solution) -> np.ndarray:
        """Return the baselines as (spectra, channels); NaN between bands."""
        levels = np.full((len(solution), self.channels.size), np.nan)
        bands, counts = self.channels.bands, solution.counts("terms")
        for band, (own, _) in zip(bands, self.reaches, strict=True):
            levels[:, band.channels][:, own] = float(band.settings.absorption)
        if not counts.any():
            return levels
        if len(bands) == 1 and not bands[0].chosen and self.settings.zero_level != "fit":
            # All the spectra have one polynomial's terms, which is much faster.
            (low, high), (own, x) = bands[0].ends, self.reaches[0]
            series = solution.terms["value"].reshape(-1, counts.max())
            series = series * self.coding.sign / bands[0].scale
            columns = np.arange(self.channels.size)[bands[0].channels][own]
            place = (2 * x - low - high) / (high - low)
            levels[np.ix_(counts > 0, columns)] = np.polynomial.chebyshev.chebval(place, series.T)
            return levels
        for row, baselines in zip(levels, self.band_baselines(solution), strict=True):
            for band, (own, x), baseline in zip(bands, self.reaches, baselines, strict=True):
                if len(baseline.coefficients):
                    row[band.channels][own] = baseline(x)
        return levels

    def zero_levels(self, solution: Solution) -> np.ndarray:
        """Return (spectra, bands): the share of the continuum that a black core shows."""
        stated = [band.settings.zero_level or 0.0 for band in self.channels.bands]
        if "fit" not in stated:
            return np.tile(np.array(stated, float), (len(solution), 1))
        fitted = [[part.zero_level for part in parts] for parts in self.band_terms(solution)]
        return np.reshape(fitted, (len(solution), len(stated)))

    def evaluate(self, solution: Solution, part: str = "total") -> np.ndarray:
        """Return the "total" fit, its "components" or its "baseline", as (spectra, channels).

        The total is the sum of the other two; in absorption, their product. "all" is the total
        with the lines that were fitted and not reported.
        """
        if part == "baseline":
            return self._levels(solution)
        others = solution if part == "all" else None
        values = self._whole.light(solution.components, solution.counts(), others)
        zeros = self.zero_levels(solution).T
        for band, (own, _), zero in zip(self.channels.bands, self.reaches, zeros, strict=True):
            if zero.any():
                seen = values[:, band.channels]
                seen[:, own] += zero[:, None] * (1 - seen[:, own])
        if part != "components" and self.settings.absorption:
            values *= self._levels(solution)
        elif part != "components" and len(solution.terms):
            values += self._levels(solution)
        return values

    def at_channel(self, solution: Solution, index: int) -> np.ndarray:
        """Sum each spectrum's components at one channel."""
        return self.evaluate(solution, "components")[:, index]

    def band_baselines(self, solution: Solution) -> list[list[Baseline]]:
        """Return each spectrum's baseline in each band; in absorption, no terms stand for 1."""
        bands, sign = self.channels.bands, self.decoder.terms_sign
        return [
            [
                make_baseline(p, band, sign / band.scale)
                for p, band in zip(parts, bands, strict=True)
            ]
            for parts in self.band_terms(solution)
        ]


def fitted_channels(spectra: Spectra, solver: BandSolver, solution: Solution) -> np.ndarray:
    """Mark the channels that were fitted, as (spectra, channels)."""
    used = spectra.usable() & ~solution.ignored_channels(solver.axis.values.size)
    return used if solver.inside is None else used & solver.inside
