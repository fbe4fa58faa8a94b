"""Read a file with one of specutils' loaders, if it has one for the survey or instrument."""

from collections.abc import Callable
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits, registry
from specutils import SpectrumCollection, SpectrumList

from ..._files.columns import Column
from ..._inputs.spectra import is_spectrum, spectrum_class
from ..._quiet import quietly
from .channels import Channels, check_channels
from .image import choose_row
from .quality import error_power

FORMAT = "agd"
# These take the first plausible column, or Angstrom for a missing unit, unannounced. The last
# two leave out terms of the dispersion, and claim every file.
_PASSED_OVER = (
    "tabular-fits",
    "wcs1d-fits",
    "ASCII",
    "ECSV",
    "IPAC",
    "iraf",
    "JWST x1d MIRI MRS",
)
asking_others = ContextVar("asking_others", default=False)


def other_formats(kind: type, path: str, stream: Any, *args: Any, **kwargs: Any) -> list[str]:
    """List the formats, but for ours, that claim a file."""
    token = asking_others.set(True)
    try:
        return list(registry.identify_format("read", kind, path, stream, args, kwargs))
    finally:
        asking_others.reset(token)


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


def _has(hdu: Any, column: str) -> bool:
    return not hdu.is_image and column.lower() in map(str.lower, hdu.columns.names)


def _webb_flags(hdus: list[Any]) -> list[np.ndarray]:
    """List each spectrum's flags; a table holds one, or one in each row, padded with NaN."""
    tables = [
        item.data for item in hdus if item.name in ("EXTRACT1D", "COMBINE1D") and _has(item, "DQ")
    ]
    rows = (
        pair
        for t in tables
        for pair in zip(*map(np.atleast_2d, (t["WAVELENGTH"], t["DQ"])), strict=True)
    )
    return [flags[np.isfinite(waves)] for waves, flags in rows if np.isfinite(waves).any()]


def _survey_flags(name: str, hdus: list[Any], row: int, size: int) -> list[Column]:
    """Fetch the bits that SDSS's loaders take all as bad, and JWST's and HST's leave out."""
    found: dict[str, Any] = {}
    if name.endswith("spSpec"):
        found = {"and_mask": hdus[0].data[3]}
    elif name.endswith("spPlate"):
        found = {"and_mask": hdus[2].data[row]}
    elif name.startswith("SDSS"):
        masks = (t.data["and_mask"] for t in hdus if _has(t, "and_mask"))
        found = dict(zip(["and_mask"], islice(masks, row, None), strict=False))
    elif name.startswith("JWST"):
        found = dict(zip(["DQ"], _webb_flags(hdus)[row:], strict=False))
    elif name.startswith("HST"):  # these loaders join the segments in order of wavelength
        order = hdus[1].data["WAVELENGTH"].ravel().argsort()
        found = {n: hdus[1].data[n].ravel()[order] for n in ("DQ", "DQ_WGT") if _has(hdus[1], n)}
    return [
        Column(np.array(values), name=n)
        for n, values in found.items()
        if np.shape(values) == (size,)
    ]


def _claims(file: Path, is_fits: bool) -> list[tuple[Any, str]]:
    """List the classes and formats whose loaders say that they can read a file."""
    # Given a path, each of a hundred loaders would open it; given our HDUs, some would alter them.
    opened = fits.open(file, do_not_scale_image_data=True) if is_fits else fits.HDUList()
    # Collections come first, as a Spectrum would join the orders of an echelle end to end.
    with opened, quietly():
        return [
            (kind, name)
            for kind in (SpectrumCollection, spectrum_class(), SpectrumList)
            for name in other_formats(kind, str(file), None, opened)
            if name not in _PASSED_OVER
        ]


def by_specutils(
    file: Path, hdus: list[Any], row: int | None, notes: list[str], failures: list[str]
) -> Channels | None:
    """Return one spectrum, or None with the complaints of any loaders added to ``failures``.

    Orders, slits, fibres and arms all count as rows, in the order that the loader gives them.
    """
    for kind, name in _claims(file, bool(hdus)):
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
            channels.flags = flags
            header = channels.meta.setdefault("header", hdus[0].header).copy()
            for key, hdu in (("TELESCOP", hdus[0]), ("SDQFLAGS", hdus[:2][-1])):
                header.update({key: hdu.header[key]} if key in hdu.header else {})
            channels.meta["header"] = header
        return channels
    return None
