"""Draw a training set from a catalogue of components."""

import warnings
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .._boundary.spectra import to_spectrum
from .._boundary.tables import guess_table
from .._exceptions import AGDWarning
from .._models.profiles import line_values
from .._settings import check_integer
from .catalogs import as_rows, as_table, owners
from .known import TrainingSet, in_band
from .observe import Noise, observe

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
) -> TrainingSet:
    """Make noisy spectra from components drawn at random from a catalogue.

    Parameters
    ----------
    spectral_axis : `~astropy.units.Quantity`
    catalog : table or decomposition
        Columns ``amplitude``, ``mean`` and ``stddev`` (or ``fwhm``), or a result that has them
        as its ``components``. Those centred outside the axis are not used.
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
        I/I0 comes within five sigma of zero.
    hanning : bool
        Whether the noise is Hanning-smoothed; ``noise`` is its rms afterwards.
    resample : int
        Split each channel into this many, interpolating the noise linearly. Neither this nor
        ``hanning`` blurs the lines, so the truth stays exact.
    seed : int or `~numpy.random.Generator`, optional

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
    table = as_table(catalog, "catalog")
    unit = table["amplitude"].unit
    unit = getattr(noise, "unit", u.one) if unit is None else unit
    if isinstance(noise, u.Quantity) and not noise.unit.is_equivalent(unit):
        raise u.UnitsError(
            f"the amplitude of catalog is in '{unit}' but the noise of the spectra is in "
            f"'{str(noise.unit) or 'dimensionless'}'; give both in the same kind of unit"
        )
    source = Noise(spectral_axis, noise, unit, hanning, resample)
    x, rng = source.axis.values, np.random.default_rng(seed)
    lines = as_rows(table, source.axis, unit, "catalog")
    usable = np.flatnonzero(in_band(lines, x) & ((lines[:, 0] < _DEEPEST) | (not absorption)))
    if usable.size == 0:
        raise ValueError(
            f"none of the {len(lines)} components of catalog is usable: each needs a mean from "
            f"{x.min():g} to {x.max():g} {source.axis.unit}" + " and a tau under 3" * absorption
        )
    if (width := np.median(lines[usable, 2])) < 0.05 * np.median(np.abs(np.diff(x))):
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
            drawn = lines[usable[owner == rng.choice(choices)]]
        else:
            drawn = lines[rng.choice(usable, rng.integers(low, high + 1), replace=False)]
        total = line_values(x, drawn).sum(axis=0)
        if not absorption or np.all(np.exp(-total) > _CLEARANCE * blank.error):
            truth.append(guess_table(drawn[np.argsort(drawn[:, 1])], source.axis, unit))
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
    seen = observe(blank.rows(slice(len(truth))), np.array(signal), absorption)
    error = StdDevUncertainty(np.ones_like(seen.flux) * seen.error)
    return TrainingSet(to_spectrum(seen.axis, seen.flux << unit, uncertainty=error), truth)
