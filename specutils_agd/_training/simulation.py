"""Draw a training set from a catalogue of components."""

import warnings
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .._exceptions import AGDWarning
from .._inputs.spectra import to_spectrum
from .._records.tables import guess_table
from .._settings import check_integer
from .._solver.solution import parameters
from .._solver.solver import Solver
from .catalogs import as_rows, as_table, shapes_of
from .clouds import simulate_clouds
from .draws import row_sampler
from .known import TrainingSet, in_band
from .lines import model_settings, resolve_model, shape_columns, with_shape
from .observe import Noise, check_depths, observe

# The paper takes no deeper component, as its parameters are poorly measured.
_DEEPEST = 3.0
# I/I0 stays this many sigma above zero, so that noise cannot make its logarithm undefined.
_CLEARANCE = 5.0
_TRIES_PER_SPECTRUM = 20


def _is_numbers(axes: Any) -> bool:
    """Tell a list of channels, which lacks its unit, from a list of axes."""
    return not isinstance(axes, Mapping) and any(np.ndim(each) == 0 for each in axes[:1])


def simulate(
    spectral_axis: Any,
    catalog: Any,
    n_spectra: int,
    *,
    noise: Any,
    n_components: int | tuple[int, int] | None = (3, 8),
    absorption: bool = False,
    hanning: Any = False,
    resample: Any = 1,
    seed: Any = None,
    settings: Any = None,
    species: Any = None,
    **overrides: Any,
) -> TrainingSet:
    """Make noisy spectra from components drawn at random from a catalogue.

    Parameters
    ----------
    spectral_axis : `~astropy.units.Quantity`, or a list or mapping of them
        Several axes give the stacks that `decompose_together` takes, with the same clouds in each.
        The noise, ``hanning``, ``resample`` and the settings may then be mappings.
    catalog : table or decomposition
        Columns ``amplitude``, ``mean`` and ``stddev`` (or ``fwhm``), or a result that has them
        as its ``components``. Those centred outside the axis are not used. The columns
        ``lorentz_fwhm``, ``tau`` and ``area_<name>`` serve the models that have them; without
        them, the Lorentzian has half the width, tau is 1, and all names are equally high. For
        several axes, the columns are those of `TogetherDecomposition.components`, without errors.
    n_spectra : int
    noise : `~astropy.units.Quantity` or array-like
        The rms: one value, or one for each channel.
    n_components : int, pair of int or None
        The least and most components in a spectrum, none of them drawn twice. With None, the
        components that share a value in the ``spectrum`` column are drawn together. That suits
        a cube, in which one cloud is listed for many pixels.
    absorption : bool
        Whether amplitudes are optical depths. The noise is then added to I/I0, and the spectra
        are of tau. Components of tau 3 or more are not used, and a spectrum is drawn again if
        I/I0 comes within five sigma of zero. With a ``multiplet``, a ``resolution`` or several
        axes, it is the setting of that name.
    hanning : bool
        Whether the noise is Hanning-smoothed; ``noise`` is its rms afterwards.
    resample : int
        Split each channel into this many, interpolating the noise linearly. Neither this nor
        ``hanning`` blurs the lines, so the truth stays exact.
    seed : int or `~numpy.random.Generator`, optional
    settings : `Settings`, optional
        The line model: ``profile``, ``multiplet``, ``resolution`` and ``absorption``, with which
        the spectra are I/I0, at any depth. No baseline or interference is simulated.
    species : str, path-like or list of them, optional
        For several axes, as in `decompose_together`.
    **overrides
        Fields of `Settings`.

    Returns
    -------
    training_set : `TrainingSet`

    Warns
    -----
    AGDWarning
        If so many draws saturate that there are fewer than ``n_spectra``.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils_agd import simulate
    >>> catalog = {"amplitude": [1, 2, 3] * u.K, "mean": [-9, 0, 7], "stddev": [1, 2, 1]}
    >>> v = np.linspace(-20, 20, 201) * u.km / u.s
    >>> simulate(v, catalog, 10, noise=0.1 * u.K, n_components=2, seed=0)
    <TrainingSet: 10 spectra, 20 components>
    """
    n_spectra = check_integer("n_spectra", n_spectra, 1)
    if isinstance(spectral_axis, Mapping | list | tuple) and not _is_numbers(spectral_axis):
        overrides |= {"absorption": absorption} if absorption else {}
        options = noise, n_components, (hanning, resample), np.random.default_rng(seed)
        return simulate_clouds(
            spectral_axis, catalog, n_spectra, species, *options, settings, overrides
        )
    if species is not None:
        raise TypeError("species needs a list or a mapping of axes; put one axis in a list")
    settings, as_tau = resolve_model(settings, overrides, absorption)
    table = as_table(catalog, "catalog")
    unit = table["amplitude"].unit
    unit = getattr(noise, "unit", u.one) if unit is None else unit
    if isinstance(noise, u.Quantity) and not noise.unit.is_equivalent(unit):
        raise u.UnitsError(
            f"the amplitude of catalog is in '{unit}' but the noise of the spectra is in "
            f"'{str(noise.unit) or 'dimensionless'}'; give both in the same kind of unit"
        )
    check_depths(unit, as_tau or settings.absorption)
    source = Noise(spectral_axis, noise, unit, hanning, resample)
    x, rng = source.axis.values, np.random.default_rng(seed)
    lines = as_rows(table, source.axis, unit, "catalog")
    solver = Solver(source.axis, model_settings(settings))
    shaped, seen = with_shape(lines, shapes_of(table), solver, "catalog"), in_band(lines, x)
    if solver.shape.has_ratios:
        centres = solver.shape.lines(parameters(shaped, solver.parameter_names))[1]
        seen = ((centres >= x.min()) & (centres <= x.max())).any(axis=1)
    usable = np.flatnonzero(seen & ((lines[:, 0] < _DEEPEST) | (not as_tau)))
    if usable.size == 0:
        raise ValueError(
            f"none of the {len(lines)} components of catalog is usable: each needs a mean from "
            f"{x.min():g} to {x.max():g} {source.axis.unit}" + " and a tau under 3" * as_tau
        )
    width = np.median(lines[usable, 2])
    if width < 0.05 * np.median(np.abs(np.diff(x))) and settings.resolution is None:
        raise ValueError(
            f"the components of catalog are far narrower than a channel (median stddev {width:.3g} "
            f"{source.axis.unit}); give its columns their units, or convert the axis (--axis-unit)"
        )
    draw = row_sampler(table, usable, lines[:, 1], n_components, rng)

    blank = source.draw(n_spectra, rng)
    assert blank.error is not None
    truth, signal, tries = [], [], _TRIES_PER_SPECTRUM * n_spectra
    for _ in range(tries):
        drawn = draw()
        total = solver.observed(shaped[drawn], np.array([drawn.size]))[0]
        if not as_tau or np.all(np.exp(-total) > _CLEARANCE * blank.error):
            truth.append(guess_table(lines[drawn], source.axis, unit))
            truth[-1].update(shape_columns(shaped[drawn], solver, unit))
            signal.append(total)
        if len(truth) == n_spectra:
            break
    else:
        message = (
            f"made {len(truth)} of {n_spectra} spectra: in {tries - len(truth)} of {tries} draws "
            "I/I0 came within five sigma of zero; lower noise or n_components"
        )
        if not truth:
            raise ValueError(message)
        warnings.warn(message, AGDWarning, stacklevel=2)
    made = observe(blank.rows(slice(len(truth))), np.array(signal), as_tau)
    error = StdDevUncertainty(np.ones_like(made.flux) * made.error)
    return TrainingSet(to_spectrum(made.axis, made.flux << unit, uncertainty=error), truth)
