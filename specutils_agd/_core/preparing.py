"""What the command's ``--air`` and ``--tau`` do to a spectrum that has just been read."""

from dataclasses import replace
from typing import Any

from .._inputs.frames import in_air
from .._inputs.spectra import unpack
from .._settings import Settings
from .decompose import decompose
from .transforms import optical_depth


def check_wavelengths(axis: Any) -> None:
    """Raise unless an axis can be in air."""
    if not axis.unit.is_equivalent("m"):
        raise ValueError(f"--air needs wavelengths, and the axis is in '{axis.unit}' (--axis-unit)")


def marked_as_air(spectrum: Any) -> Any:
    """Mark a spectrum as the readers mark one whose file says that it is in air."""
    check_wavelengths(axis := spectrum.spectral_axis)
    if spectrum.meta.get("medium") == "air":
        return spectrum
    return type(spectrum)(
        flux=spectrum.flux,
        spectral_axis=axis.quantity,
        uncertainty=spectrum.uncertainty,
        mask=spectrum.mask,
        rest_value=None if axis.doppler_rest is None else in_air(axis.doppler_rest),
        velocity_convention=axis.doppler_convention,
        meta={**spectrum.meta, "medium": "air"},
    )


def to_optical_depth(spectrum: Any, settings: Settings, region: Any) -> Any:
    """Return the optical depth of I/I0, or with a baseline of I; this may change the spectrum."""
    if region is not None:
        # Beyond the range, neither the noise nor the polynomial need hold.
        data = unpack(spectrum)
        spectrum.mask = ~data.axis.select(region) | (False if data.mask is None else data.mask[0])
    if settings.baseline is not None:
        dips = decompose(spectrum, replace(settings, sign="negative"), region=region)
        return optical_depth(spectrum, dips.baseline)
    if not spectrum.flux.unit.is_equivalent(""):
        raise ValueError(
            f"the flux is in '{spectrum.flux.unit}', so it is not I/I0; "
            "add --baseline N to fit I0 with a polynomial"
        )
    return optical_depth(spectrum)
