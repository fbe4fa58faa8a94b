"""The ``--noise`` option, and the summary's line on errors and masks."""

import argparse
from typing import Any

from .options import quantity
from .outputs import path_for


def add_noise_option(group: Any, flag: str = "--noise", of: str = "") -> None:
    """Add an option that `read_noise` follows."""
    group.add_argument(
        flag,
        metavar="VALUE|FILE",
        help=f"the rms{of}, or a file of standard deviations, in place of any errors in the data",
    )


def noise_file(text: str | None, file: str) -> str | None:
    """Return the path that the option gives for ``file``, unless it gives a number."""
    try:
        quantity(text or "0", "")
    except ValueError:
        return path_for(text, file)
    return None


def read_noise(text: str | None, file: str, data: Any, arguments: argparse.Namespace) -> Any:
    """Return the noise of ``data``, a spectrum or cube, in a form that the fit takes; or None."""
    from .._atomic import local_path
    from ..io._read.noise import read_errors
    from .options import reading_options

    if text is None:
        return None
    if (path := noise_file(text, file)) is None:
        return quantity(text, "--noise")
    if not local_path(path).exists():
        raise FileNotFoundError(f"the noise {path!r} is neither a number nor a file")
    return read_errors(path, data, arguments.row, reading_options(arguments))


def with_noise(spectrum: Any, text: str | None, file: str, arguments: argparse.Namespace) -> Any:
    """Make the noise the uncertainty of a spectrum, so that it goes with it through ``--tau``."""
    from astropy.nddata import StdDevUncertainty

    from .._inputs.spectra import unpack

    if (noise := read_noise(text, file, spectrum, arguments)) is not None:
        error: Any = unpack(spectrum, noise).error
        spectrum.uncertainty = StdDevUncertainty(error[0], unit=spectrum.flux.unit)
    return spectrum


def describe_weights(data: Any, noise: str | None, file: str) -> str:
    """Say which errors were used and how much is masked; nothing if the data came with neither."""
    from .._inputs.spectra import is_spectrum

    errors, mask = data.meta.get("errors_from"), data.meta.get("mask_from")
    if noise is not None:
        errors = noise_file(noise, file) or f"an rms of {noise}"
    if is_spectrum(data):
        count = 0 if data.mask is None else int(data.mask.sum())
        masked = f"{count} of {data.flux.size} channels masked"
    else:
        count = data.meta.get("mask_share", 0)
        masked = f"{100 * count:.3g}% of the values masked" if mask else "no mask"
    if not (errors or mask or count):
        return ""
    weights = f"errors from {errors}" if errors else "noise measured"
    return f"{weights}; {masked}" + f" ({mask})" * bool(mask)
