"""A line finder in the manner of specutils' own."""

from typing import Any

import numpy as np
from astropy.table import QTable

from .._inputs.spectra import unpack
from .._settings import Settings, resolve
from .decompose import decompose_unpacked

__all__ = ["find_lines_agd"]


def find_lines_agd(spectrum: Any, settings: Settings | None = None, **overrides: Any) -> QTable:
    """Find emission and absorption lines, blended ones included.

    Parameters
    ----------
    spectrum : `~specutils.Spectrum` or ``OneDSpectrum``
    settings : `Settings`, optional
        Without it, lines of both signs are found, as specutils' finders do.
    **overrides
        Fields of `Settings`.

    Returns
    -------
    lines : `~astropy.table.QTable`
        The columns of `specutils.fitting.find_lines_threshold` (``line_center``, ``line_type``
        and ``line_center_index``), then ``amplitude`` and ``stddev``. Emission lines come
        first, and each kind is in channel order. With ``absorption``, the amplitude is an optical
        depth. With a ``multiplet``, a row is one cloud, at the place of its reference line.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import find_lines_agd
    >>> x = np.arange(100.0)
    >>> flux = np.exp(-(x - 70)**2 / 8) - np.exp(-(x - 30)**2 / 8)
    >>> lines = find_lines_agd(Spectrum(flux=flux * u.Jy, spectral_axis=(500 + x) * u.nm))
    >>> lines["line_type"].tolist(), lines["line_center_index"].tolist()
    (['emission', 'absorption'], [70, 30])
    """
    data = unpack(spectrum)
    chosen = resolve(Settings(sign="both") if settings is None else settings, overrides)
    found = decompose_unpacked(data, chosen).components
    order = np.argsort(data.axis.values)
    index = np.rint(np.interp(found["mean"].value, data.axis.values[order], order)).astype(np.int64)
    absorption = (found["amplitude"].value < 0) != chosen.absorption
    table = QTable(
        {
            "line_center": found["mean"],
            "line_type": np.where(absorption, "absorption", "emission"),
            "line_center_index": index,
            "amplitude": found["amplitude"],
            "stddev": found["stddev"],
        }
    )
    return table[np.lexsort((index, absorption))]
