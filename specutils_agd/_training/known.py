"""Spectra whose components are known."""

import warnings
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._exceptions import AGDWarning
from .._inputs.spectra import Spectra, is_spectrum, unpack, unpack_stack, warn_of_bad_errors
from .._records.tables import guess_table
from .catalogs import Catalog


def unpack_batches(spectra: Any, noise: Any = None) -> list[Spectra]:
    """Unpack a stack as one batch, or a list as a batch for each spectrum."""
    if is_spectrum(spectra):
        batches = [unpack_stack(spectra, noise)]
    elif isinstance(spectra, list | tuple):
        batches = [unpack(spectrum, noise) for spectrum in spectra]
    else:
        raise TypeError(
            f"spectra must be a Spectrum or a list of spectra, not {type(spectra).__name__}; "
            "for a cube, list pixels such as cube[:, y, x]"
        )
    if not any(len(batch.flux) for batch in batches):
        raise ValueError("spectra is empty; give at least one spectrum")
    warn_of_bad_errors(sum(batch.count_bad_errors() for batch in batches), stacklevel=3)
    return batches


class TrainingSet:
    """Spectra with known components, for `train`. `simulate` makes synthetic ones.

    Parameters
    ----------
    spectra : `~specutils.Spectrum` or list of spectra
        A stack on one axis, or a list in which each has its own. They are not copied.
    truth : list of tables or decompositions
        For each spectrum, the ``amplitude``, ``mean`` and ``stddev`` (or ``fwhm``) of its
        components. One table will do if its ``spectrum`` column counts the spectra from zero.
        Columns without a unit are in the spectrum's.

    Attributes
    ----------
    spectra : `~specutils.Spectrum` or list of spectra
        As given. ``len(training_set)`` is their number.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from astropy.table import Table
    >>> from specutils import Spectrum
    >>> from specutils_agd import TrainingSet
    >>> v = np.linspace(-20, 20, 201)
    >>> spectrum = Spectrum(flux=3 * np.exp(-v**2 / 8) * u.K, spectral_axis=v * u.km / u.s)
    >>> TrainingSet([spectrum], [Table({"amplitude": [3], "mean": [0], "stddev": [2]})])
    <TrainingSet: 1 spectra, 1 components>
    """

    def __init__(self, spectra: Any, truth: Any) -> None:
        self.spectra = spectra
        self._batches = unpack_batches(spectra)
        catalog = Catalog(truth, "truth")
        # Optical depths have no unit, whatever the spectra that they dim are in.
        depths = catalog.unit("amplitude") == u.one
        self._homes = [
            (batch.axis, u.one if depths and not batch.unit.is_equivalent(u.one) else batch.unit)
            for batch in self._batches
            for _ in batch.flux
        ]
        self._lines, self._shapes = catalog.rows(self._homes), catalog.shapes(len(self._homes))
        outside = sum(
            np.count_nonzero(~in_band(lines, axis.values))
            for lines, (axis, _), shapes in zip(self._lines, self._homes, self._shapes, strict=True)
            # A cloud with lines of several names may be seen without its reference line.
            if not any(key.startswith("area_") for key in shapes)
        )
        if outside:
            total = sum(map(len, self._lines))
            message = (
                f"{outside} of the {total} true components lie outside their spectra; check "
                "their units, and that spectra and truth are in the same order"
            )
            if outside == total:
                raise ValueError(message)
            warnings.warn(message, AGDWarning, stacklevel=2)

    def __len__(self) -> int:
        return len(self._homes)

    def __repr__(self) -> str:
        return f"<TrainingSet: {len(self)} spectra, {sum(map(len, self._lines))} components>"

    @property
    def truth(self) -> list[QTable]:
        """The ``amplitude``, ``mean`` and ``stddev`` of each spectrum's lines, in its units.

        Any ``lorentz_fwhm``, ``tau`` and ``area_<name>`` follow, as they were given.
        """
        parts = zip(self._lines, self._homes, self._shapes, strict=True)
        return [
            QTable({**guess_table(lines, *home).columns, **more}) for lines, home, more in parts
        ]


def in_band(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Mark the lines whose centres lie within the range of ``x``."""
    return (lines[:, 1] >= x.min()) & (lines[:, 1] <= x.max())
