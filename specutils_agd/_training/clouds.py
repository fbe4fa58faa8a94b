"""Simulate several spectra of one source, from a catalogue of clouds."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable, Table

from .._inputs.frames import KMS, LIGHT, doppler_slope
from .._inputs.spectra import to_spectrum
from .._inputs.windows import CLOUD_REACH, Member, at_redshift, choose_span, velocity_shift
from .._models.profiles import FWHM_PER_STDDEV
from .._models.species_tables import Species, find_species
from .._records.posterior import as_rows, drawn_columns
from .._solver.clouds import CloudShape
from .._solver.together import TogetherSolver
from .._together.inputs import keyed, own_settings, own_value
from .catalogs import table_of, values_in
from .draws import row_sampler
from .known import TrainingSet
from .observe import Noise, observe

# Windows reach so many FWHM beyond the clouds, besides their usual margin.
_REACH = 4.0


class CloudSet(TrainingSet):
    """Stacks that share their clouds; ``spectra`` is what `decompose_together` takes."""

    def __init__(self, spectra: Any, clouds: QTable, drawn: Sequence[np.ndarray]) -> None:
        self.spectra, self._clouds, self._drawn = spectra, clouds, drawn

    def __len__(self) -> int:
        return len(self._drawn)

    def __repr__(self) -> str:
        clouds = sum(map(len, self._drawn))
        return f"<TrainingSet: {len(self)} sets of {len(self.spectra)} spectra, {clouds} clouds>"

    @property
    def truth(self) -> list[QTable]:
        """The clouds of each set, with the columns of `TogetherDecomposition.components`."""
        return [self._clouds[rows] for rows in self._drawn]


def _flux_unit(table: Table, key: Any, noise: Any, absorption: bool, molecular: bool) -> u.UnitBase:
    if absorption or molecular:
        return u.one if absorption else u.K
    name = f"area_{key}"
    area = table[name].unit if name in table.colnames else None
    return getattr(noise, "unit", u.one if area is None else area / KMS)


def _fwhm(table: Table) -> np.ndarray:
    if "doppler_b" in table.colnames and "velocity_fwhm" not in table.colnames:
        fwhm = FWHM_PER_STDDEV / 2**0.5 * values_in(table, "doppler_b", KMS, "catalog")
    else:
        fwhm = values_in(table, "velocity_fwhm", KMS, "catalog")
    if not np.all((fwhm > 0) & (fwhm < LIGHT)):
        raise ValueError("each width of catalog must be above zero, and below the speed of light")
    return fwhm


def _log_temperatures(table: Table, shape: CloudShape) -> np.ndarray:
    """Return (clouds, temperatures) as they are fitted, or raise if the model does not reach."""
    logs = np.empty((len(table), shape.temperatures))
    kinds = ("excitation_temperature", shape.background), ("kinetic_temperature", 0.0)
    for t, ((name, floor), row) in enumerate(zip(kinds, shape.temperature_rows(), strict=False)):
        kelvin, (low, high) = values_in(table, name, u.K, "catalog"), floor + np.exp(row[:2])
        if not np.all((kelvin > low - 1e-6) & (kelvin < high + 1e-6)):
            raise ValueError(f"each {name} of catalog must be from {low:.3g} to {high:.4g} K")
        logs[:, t] = np.log(kelvin - floor)
    return logs


def _cloud_parameters(
    table: Table, solver: TogetherSolver, means: np.ndarray, fwhm: np.ndarray
) -> np.ndarray:
    """Invert `component_columns`: return the clouds' parameters."""
    shape, names = solver.shape, solver.parameter_names
    params, slope = np.ones((len(table), len(names))), doppler_slope(means, shape.convention)
    params[:, 1], params[:, 2] = means, slope * fwhm / FWHM_PER_STDDEV
    params[:, 3 : 3 + shape.temperatures] = _log_temperatures(table, shape)
    if shape.profile == "voigt":
        wing = values_in(table, "lorentz_fwhm", KMS, "catalog")
        if not np.all((wing >= 0) & (wing <= 1.0001 * fwhm)):
            raise ValueError("each lorentz_fwhm of catalog must be from zero to the whole width")
        params[:, 3] = slope * wing
    kind = "column_density" if solver.species else "area"
    # A fit gives NaN where a cloud's line lies outside its spectrum.
    wanted = np.column_stack(
        [
            values_in(table, f"{kind}_{name}", unit, "catalog", missing=0.0)
            for name, unit in zip(shape.names, shape.area_units(), strict=True)
        ]
    )
    if solver.species and (wanted < 0).any():
        raise ValueError("catalog has a negative column density; remove that row")
    if (void := np.flatnonzero(~wanted.any(axis=1))).size:
        raise ValueError(f"row {void[0]} of catalog has no {kind.replace('_', ' ')}; remove it")
    heights = wanted / shape.areas(params)[:, 1:]
    params[:, 0] = heights[np.arange(len(heights)), abs(heights).argmax(axis=1)]
    if shape.has_ratios:
        params[:, -len(shape.names) :] = heights / params[:, [0]]
    return params


def _solver(
    members: Sequence[Member], species: Sequence[Species], means: np.ndarray, fwhm: np.ndarray
) -> TogetherSolver:
    if not species:
        return TogetherSolver(members, species, choose_span(members, species, []))
    reach = CLOUD_REACH + _REACH * fwhm
    span = (means - reach).min(), (means + reach).max()
    return TogetherSolver(members, at_redshift(members, species, span), span)


def simulate_clouds(
    axes: Any,
    catalog: Any,
    n_spectra: int,
    species: Any,
    noise: Any,
    n_components: Any,
    smoothing: tuple[Any, Any],
    rng: np.random.Generator,
    settings: Any,
    overrides: dict[str, Any],
) -> CloudSet:
    """Do what `simulate` does, for a list or a mapping of axes."""
    given, species = keyed(axes), find_species(species)
    table, members, sources = table_of(catalog, "catalog"), [], []
    if len(table) == 0:
        raise ValueError("catalog has no clouds; give at least one")
    for key, own in zip(
        given, own_settings(list(given), settings, overrides, species), strict=True
    ):
        rms = own_value("noise", noise, key, given)
        hanning = own_value("hanning", smoothing[0], key, given, False)
        resample = own_value("resample", smoothing[1], key, given, 1)
        unit = _flux_unit(table, key, rms, own.absorption, bool(species))
        sources.append(Noise(given[key], rms, unit, hanning, resample))
        members.append(Member(key, sources[-1].axis, unit, own))
    fwhm = _fwhm(table)
    means = values_in(table, "velocity", KMS, "catalog") - velocity_shift(members)
    solver = _solver(members, species, means, fwhm)
    usable = np.flatnonzero(solver.covers(means).any(axis=1))
    if usable.size == 0:
        raise ValueError(
            f"none of the {len(table)} clouds of catalog has a line in the spectra; check the unit "
            "of velocity, which is counted from any redshift="
        )
    params = _cloud_parameters(table, solver, means, fwhm)
    draw = row_sampler(table, usable, means, n_components, rng)
    drawn = [draw() for _ in range(n_spectra)]
    rows = as_rows(solver, params[np.concatenate(drawn)])
    light = solver.light(rows, np.array(list(map(len, drawn))))
    light[:, ~solver.inside] = float(solver.settings.absorption)
    stacks = {}
    for member, source, own_channels in zip(members, sources, solver.slices, strict=True):
        made = observe(source.draw(n_spectra, rng), light[:, own_channels], False)
        error = StdDevUncertainty(np.ones_like(made.flux) * made.error)
        stacks[member.key] = to_spectrum(made.axis, made.flux << member.unit, uncertainty=error)
    clouds = QTable(drawn_columns(solver, params, u.one))
    return CloudSet(stacks if isinstance(axes, Mapping) else list(stacks.values()), clouds, drawn)
