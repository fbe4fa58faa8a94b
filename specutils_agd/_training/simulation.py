"""Draw a training set from a catalogue of components."""

import warnings
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .._exceptions import AGDWarning
from .._inputs.spectra import to_spectrum
from .._records.tables import guess_table
from .._settings import Settings, check_integer
from .._solver.solution import parameters
from .._solver.solver import Solver
from .catalogs import as_rows, as_table, owners, shapes_of
from .known import TrainingSet, in_band
from .lines import model_settings, resolve_model, shape_columns, with_shape
from .observe import Noise, check_depths, observe

# The paper takes no deeper component, as its parameters are poorly measured.
_DEEPEST = 3.0
# I/I0 stays this many sigma above zero, so that noise cannot make its logarithm undefined.
_CLEARANCE = 5.0
_TRIES_PER_SPECTRUM = 20


def _check_range(n_components: Any, available: int) -> tuple[int, int]:
    if np.shape(n_components) not in ((), (2,)):
        raise ValueError(f"n_components must be a number, a pair or None, not {n_components}")
    low, high = np.broadcast_to(n_components, 2).tolist()
    low = check_integer("n_components", low, 0)
    high = check_integer("the upper end of n_components", high, low)
    if low > available:
        raise ValueError(
            f"catalog has {available} usable component(s), and a spectrum needs {low}; "
            "lower n_components"
        )
    return low, min(high, available)


def simulate(
    spectral_axis: u.Quantity,
    catalog: Any,
    n_spectra: int,
    *,
    noise: Any,
    n_components: int | tuple[int, int] | None = (3, 8),
    absorption: bool = False,
    hanning: bool = False,
    resample: int = 1,
    seed: Any = None,
    settings: Settings | None = None,
    **overrides: Any,
) -> TrainingSet:
    """Make noisy spectra from components drawn at random from a catalogue.

    Parameters
    ----------
    spectral_axis : `~astropy.units.Quantity`
    catalog : table or decomposition
        Columns ``amplitude``, ``mean`` and ``stddev`` (or ``fwhm``), or a result that has them
        as its ``components``. Those centred outside the axis are not used. The columns
        ``lorentz_fwhm``, ``tau`` and ``area_<name>`` serve the models that have them; without
        them, the Lorentzian has half the width, tau is 1, and all names are equally high.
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
        I/I0 comes within five sigma of zero. With a ``multiplet`` or a ``resolution``, it is the
        setting of that name.
    hanning : bool
        Whether the noise is Hanning-smoothed; ``noise`` is its rms afterwards.
    resample : int
        Split each channel into this many, interpolating the noise linearly. Neither this nor
        ``hanning`` blurs the lines, so the truth stays exact.
    seed : int or `~numpy.random.Generator`, optional
    settings : `Settings`, optional
        The line model: ``profile``, ``multiplet``, ``resolution`` and ``absorption``, with which
        the spectra are I/I0, at any depth. No baseline or interference is simulated.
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
    if n_components is None:
        index = owners(table, "catalog")
        owner = np.zeros(usable.size) if index is None else index[usable]
        choices = np.unique(owner)
    else:
        low, high = _check_range(n_components, usable.size)

    blank = source.draw(n_spectra, rng)
    assert blank.error is not None
    truth, signal, tries = [], [], _TRIES_PER_SPECTRUM * n_spectra
    for _ in range(tries):
        if n_components is None:
            drawn = usable[owner == rng.choice(choices)]
        else:
            drawn = rng.choice(usable, rng.integers(low, high + 1), replace=False)
        drawn = drawn[np.argsort(lines[drawn, 1])]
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
