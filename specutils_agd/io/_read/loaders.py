"""Read a file with one of specutils' loaders, if it has one for the survey or instrument."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import registry
from specutils import SpectrumCollection, SpectrumList

from ..._inputs.spectra import is_spectrum, spectrum_class
from ..._quiet import quietly
from .channels import Channels, Column
from .image import choose_row
from .quality import error_power
from .source import check_channels

FORMAT = "agd"
# These take the first plausible column, or Angstrom for a missing unit, unannounced. The last
# two leave out terms of the dispersion, and claim every file.
_PASSED_OVER = (
    FORMAT,
    "tabular-fits",
    "wcs1d-fits",
    "ASCII",
    "ECSV",
    "IPAC",
    "iraf",
    "JWST x1d MIRI MRS",
)


def _stacked(spectra: Any) -> tuple[int, Callable[[int], Channels]]:
    """Return how many spectra a `Spectrum` or a collection holds, and a way to take one."""
    axis, flux, error = spectra.spectral_axis, spectra.flux, spectra.uncertainty
    along = getattr(spectra, "spectral_axis_index", -1) if is_spectrum(spectra) else -1
    size = flux.shape[along]
    check_channels(size)

    def take(row: int) -> Channels:
        def part(array: Any) -> np.ndarray:
            rows = np.moveaxis(array, along, -1).reshape(-1, size) if array.ndim > 1 else [array]
            return rows[row if len(rows) > 1 else 0]

        return Channels(
            Column(part(axis.value), axis.unit),
            Column(part(flux.value), flux.unit),
            None if error is None else Column(part(error.array), error.unit),
            error_power(getattr(error, "uncertainty_type", "std")),
            [] if spectra.mask is None else [Column(part(np.asarray(spectra.mask)), name="mask")],
            getattr(axis, "doppler_rest", None),
            getattr(axis, "doppler_convention", None),
            meta=dict(spectra.meta) if isinstance(spectra.meta, dict) else {},
        )

    return flux.size // size, take


def _survey_flags(name: str, hdus: list[Any], row: int, size: int) -> Column | None:
    """Fetch the bits that the loaders of SDSS take all as bad, and those of JWST leave out."""
    values: Any = None
    column = "DQ" if name.startswith("JWST") else "and_mask"
    if name.endswith("spSpec"):
        values = hdus[0].data[3]
    elif name.endswith("spPlate"):
        values = hdus[2].data[row]
    elif name.startswith(("SDSS", "JWST")):
        tables = [item for item in hdus if not item.is_image]
        tables = [t for t in tables if column.lower() in map(str.lower, t.columns.names)]
        values = tables[row].data[column] if row < len(tables) else None
    return Column(np.array(values), name=column) if np.shape(values) == (size,) else None


def by_specutils(
    file: Path, hdus: list[Any], row: int | None, notes: list[str], failures: list[str]
) -> Channels | None:
    """Return one spectrum, or None with the complaints of any loaders added to ``failures``.

    Orders, slits, fibres and arms all count as rows, in the order that the loader gives them.
    """
    # Collections come first, as a Spectrum would join the orders of an echelle end to end.
    for kind in (SpectrumCollection, spectrum_class(), SpectrumList):
        with quietly():
            names = registry.identify_format("read", kind, str(file), None, [str(file)], {})
        for name in (name for name in names if name not in _PASSED_OVER):
            try:
                with quietly() as caught:
                    found = kind.read(str(file), format=name)
            except Exception as error:  # The general reader may still succeed.
                failures.append(f"specutils' {name} loader failed too ({error})")
                continue
            notes += [text.rstrip(".") for category, text in caught if category is UserWarning]
            stacks = [_stacked(part) for part in (found if kind is SpectrumList else [found])]
            rows = [(take, k) for count, take in stacks for k in range(count)]
            take, k = rows[choose_row(len(rows), row)]
            channels = take(k)
            if flags := _survey_flags(name, hdus, row or 0, channels.flux.values.size):
                channels.flags = [flags]
                channels.meta.setdefault("header", hdus[0].header)
            return channels
    return None
