"""Turn spectrum objects into plain arrays: values, masks and errors."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np

from .._exceptions import AGDWarning
from .axis import Axis
from .frames import KMS, VELOCITY_TYPES, density_of, in_air


@dataclass(frozen=True, eq=False)
class Spectra:
    """Spectra on one axis, as (spectra, channels) arrays in the user's channel order.

    The arrays may be views of the caller's, and are never written to.
    """

    axis: Axis
    unit: u.UnitBase
    flux: np.ndarray
    error: np.ndarray | None = None  # one sigma; a single row serves all spectra
    mask: np.ndarray | None = None  # True where a channel is left out
    saturated: np.ndarray | None = None  # masked channels of optical depth; see `saturation`

    def usable(self) -> np.ndarray:
        """Mark the channels that have finite flux, a usable error and no mask."""
        good = np.isfinite(self.flux)
        if self.mask is not None:
            good &= ~self.mask
        if self.error is not None:
            good &= (self.error > 0) & (self.error < np.inf)
        return good

    def count_bad_errors(self) -> int:
        """Count the channels that only a zero, negative or NaN error spoils."""
        if self.error is None or (self.error > 0).all():
            return 0
        return int(np.count_nonzero(replace(self, error=None).usable() & ~(self.error > 0)))

    def rows(self, index: Any) -> "Spectra":
        """Select spectra by a slice or an array of rows."""

        def part(array: Any) -> Any:
            return array if array is None or len(array) < len(self.flux) else array[index]

        arrays = map(part, (self.flux, self.error, self.mask, self.saturated))
        return Spectra(self.axis, self.unit, *arrays)


def owned(spectra: Spectra) -> Spectra:
    """Copy the arrays, so that a result outlives any later change to the caller's."""
    arrays = (spectra.flux, spectra.error, spectra.mask, spectra.saturated)
    kinds = (float, float, bool, bool)
    own: Any = (None if a is None else np.array(a, k) for a, k in zip(arrays, kinds, strict=True))
    return Spectra(spectra.axis, spectra.unit, *own)


def warn_of_bad_errors(count: int, stacklevel: int) -> None:
    """Warn, if ``count`` is not zero, that channels were left out for their uncertainty."""
    if count:
        warnings.warn(
            f"left out {count} channel(s) whose uncertainty is zero, negative or NaN",
            AGDWarning,
            stacklevel=stacklevel + 1,
        )


def to_flux(value: Any, unit: u.UnitBase, name: str) -> np.ndarray:
    """Convert to values in the flux unit; plain numbers are taken to be in it."""
    if isinstance(value, u.Quantity):
        if not value.unit.is_equivalent(unit):
            raise u.UnitsError(f"{name} is in '{value.unit}' but the flux is in '{unit}'")
        value = value.to_value(unit)
    values = np.asarray(value)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {values.dtype}")
    return values


def check_noise(noise: Any, unit: u.UnitBase) -> np.ndarray:
    """Convert a ``noise`` argument, which must be positive somewhere."""
    values = to_flux(noise, unit, "noise")
    if not np.any((values > 0) & (values < np.inf)):
        raise ValueError("noise must be positive and finite; leave it out to have it measured")
    return values


def _stated_error(spectrum: Any) -> np.ndarray | None:
    from astropy.nddata import StdDevUncertainty, UnknownUncertainty

    uncertainty = spectrum.uncertainty
    if uncertainty is None:
        return None
    if isinstance(uncertainty, UnknownUncertainty):
        raise TypeError(
            "the spectrum's uncertainty is of unknown kind; wrap it in StdDevUncertainty, "
            "VarianceUncertainty or InverseVariance, or pass noise="
        )
    if not isinstance(uncertainty, StdDevUncertainty):
        with np.errstate(divide="ignore", invalid="ignore"):
            uncertainty = uncertainty.represent_as(StdDevUncertainty)
    error = uncertainty.array if uncertainty.unit is None else uncertainty.quantity
    return to_flux(error, spectrum.flux.unit, "the uncertainty")


@lru_cache(64)
def density_kind(unit: u.UnitBase) -> str | None:
    """Return `Axis.density` for data in ``unit``."""
    density = density_of(unit)
    return density and density[0]


def _names_air(spectrum: Any) -> bool:
    """Tell whether the header or the WCS that specutils kept says that wavelengths are in air."""
    header = spectrum.meta.get("header")
    cards = header.items() if hasattr(header, "items") else ()
    kinds = [value for key, value in cards if str(key).startswith(("CTYPE", "TUCD"))]
    kinds += getattr(spectrum.meta.get("original_wcs"), "world_axis_physical_types", None) or []
    kinds += list(getattr(getattr(spectrum.wcs, "wcs", None), "ctype", ()))
    return any(str(kind).startswith("AWAV") or "obs.atmos" in str(kind) for kind in kinds)


def _spectrum_axis(spectrum: Any) -> Axis:
    axis, meta = Axis.of(spectrum.spectral_axis), spectrum.meta
    changes: dict[str, Any] = {}
    # A Spectrum holds no convention without a rest value.
    if axis.rest is None and meta.get("velocity_convention") in VELOCITY_TYPES:
        changes["convention"] = meta["velocity_convention"]
    if density := density_kind(spectrum.flux.unit):
        changes["density"] = density
    if meta.get("medium") == "air":
        changes["air"] = True
    elif "medium" not in meta and _names_air(spectrum):
        # A header's rest value is in vacuum; specutils has used it as it is for any velocities.
        convert = axis.rest is not None and not axis.scale.is_velocity
        changes |= {"air": True, "rest": in_air(axis.rest) if convert else axis.rest}
    return replace(axis, **changes) if changes else axis


def radio_axis(data: Any) -> Axis:
    """Return the axis of a spectral-cube cube or spectrum, with its rest value and convention."""
    wcs = data.wcs.wcs
    rest = wcs.restfrq * u.Hz if wcs.restfrq else wcs.restwav * u.m if wcs.restwav else None
    named, kind = {code: name for name, code in VELOCITY_TYPES.items()}, wcs.ctype[wcs.spec][:4]
    convention = named.get(kind, (data.meta or {}).get("velocity_convention"))
    positions = data.spectral_axis
    if (shown := getattr(data, "_shown", None)) is not None:
        rest, convention = shown.new.rest, shown.new.convention
        if data.ndim == 1:  # A cube has converted its own.
            positions = shown.of_values(positions.value) << shown.new.unit
    named_air = kind == "AWAV" and positions.unit.is_equivalent(u.m)
    air = (data.meta or {}).get("medium", "air" if named_air else "vacuum") == "air"
    # The header's rest value is in vacuum; but velocities were made from it as it is.
    if air and rest is not None and not positions.unit.is_equivalent(KMS):
        rest = in_air(rest)
    values = np.array(positions.value, float)
    return Axis(values, positions.unit, rest, convention, air=air, density=density_kind(data.unit))


def with_air_axis(wcs: Any) -> Any:
    """Return a copy of a cube's WCS that says that its wavelengths are in air, where FITS can."""
    wcs = wcs.deepcopy()
    if (kind := wcs.wcs.ctype[wcs.wcs.spec]) in ("WAVE", "WAVE-LOG"):
        wcs.wcs.ctype[wcs.wcs.spec] = kind.replace("WAVE", "AWAV")
        wcs.wcs.set()
    return wcs


def file_error(data: Any, stacklevel: int) -> Any:
    """Return the errors that `read_cube` attached to a cube or to one of its spectra, if any."""
    error = getattr(data, "_stated_error", None)
    if error is None and (name := (data.meta or {}).get("errors_from")):
        warnings.warn(
            f"the data were changed after reading, so the errors in {name} no longer apply and "
            "the noise is measured; or pass noise=",
            AGDWarning,
            stacklevel=stacklevel + 1,
        )
    return error


def spectrum_class() -> Any:
    """Return specutils' real class: in 1.x, ``Spectrum`` is a thin subclass of ``Spectrum1D``."""
    # Importing specutils at the top would break `import astropy.modeling`, which imports us.
    from specutils import Spectrum

    (parent, *_) = Spectrum.__bases__
    return parent if parent.__name__ == "Spectrum1D" else Spectrum


def is_spectrum(data: Any) -> bool:
    """Tell whether ``data`` is a specutils ``Spectrum`` or ``Spectrum1D``."""
    return isinstance(data, spectrum_class())


def spectral_index(spectrum: Any) -> int:
    """Return which dimension of a specutils spectrum is spectral."""
    return getattr(spectrum, "spectral_axis_index", -1) % spectrum.flux.ndim


def _restore_saturated(spectrum: Any) -> tuple[np.ndarray, ...]:
    """Return flux, error and which channels `optical_depth` found saturated, with their I/I0.

    Slices and regions keep ``meta`` whole, so each such channel is known by its uncertainty.
    """
    keys, ratios, errors = spectrum.meta["saturated_values"]
    flux, error = np.array(spectrum.flux.value, float), np.array(_stated_error(spectrum), float)
    saturated = np.isnan(flux) & np.isin(error, keys)
    saturated &= False if spectrum.mask is None else np.asarray(spectrum.mask, bool)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], error[saturated])]
    flux[saturated], error[saturated] = ratios[found], errors[found]
    return flux, error, saturated


def unpack_stack(spectrum: Any, noise: Any = None) -> Spectra:
    """Unpack a specutils spectrum of any shape; ``noise`` is one value, or one for each channel."""
    axis = _spectrum_axis(spectrum)
    unit, shape, size = spectrum.flux.unit, spectrum.flux.shape, axis.values.size
    if size == 0:
        raise ValueError("too few channels: the spectrum has 0")

    def as_rows(array: Any) -> np.ndarray:
        if np.shape(array) == shape == (size,):
            return np.asarray(array)[None]
        whole = np.broadcast_to(array, shape)
        return np.moveaxis(whole, spectral_index(spectrum), -1).reshape(-1, size)

    error = _stated_error(spectrum) if noise is None else None
    flux, saturated = to_flux(spectrum.flux.value, unit, "the flux"), None
    if "saturated_values" in spectrum.meta and spectrum.uncertainty is not None:
        flux, known, saturated = _restore_saturated(spectrum)
        error = known if noise is None else None
    elif np.shape(marks := spectrum.meta.get("saturated")) == shape:
        saturated = np.asarray(marks, bool)
    spectra = Spectra(
        axis,
        unit,
        as_rows(flux),
        None if error is None else as_rows(error),
        None if spectrum.mask is None else as_rows(np.asarray(spectrum.mask, bool)),
        None if saturated is None else as_rows(saturated),
    )
    return with_noise(spectra, noise)


def with_noise(spectra: Spectra, noise: Any) -> Spectra:
    """Replace the errors by ``noise``, if given: one value, or one for each channel."""
    if noise is None:
        return spectra
    noise = noise.flux if is_spectrum(noise) else noise
    values, size = check_noise(noise, spectra.unit), spectra.axis.values.size
    if values.size not in (1, size):
        raise ValueError(
            f"noise must be one value or one for each of the {size} channels, "
            f"not of shape {values.shape}"
        )
    return replace(spectra, error=np.broadcast_to(values.reshape(1, -1), (1, size)))


def unpack(spectrum: Any, noise: Any = None) -> Spectra:
    """Unpack one ``Spectrum``, ``Spectrum1D`` or ``OneDSpectrum``."""
    if is_spectrum(spectrum):
        spectra = unpack_stack(spectrum, noise)
        if len(spectra.flux) != 1:
            raise ValueError(
                f"expected one spectrum, but the flux has shape {spectrum.flux.shape}; "
                "use decompose_cube for a stack of spectra"
            )
        return spectra

    from spectral_cube.lower_dimensional_structures import BaseOneDSpectrum

    if not isinstance(spectrum, BaseOneDSpectrum):
        name = type(spectrum).__name__
        is_cube = any(part in name for part in ("Cube", "SpectrumList", "SpectrumCollection"))
        remedy = "make one with Spectrum(flux=, spectral_axis=), or open a file with read_spectrum"
        remedy = "use decompose_cube" if is_cube else remedy
        raise TypeError(f"expected a Spectrum or OneDSpectrum, not {name}; {remedy}")
    include = getattr(spectrum.mask, "include", None)
    flux = np.asarray(spectrum.value)[None]
    # The mask of a binned Dask cube holds the share of good values in each bin.
    mask = None if include is None else np.broadcast_to(np.asarray(include()) == 0, flux.shape)
    error = file_error(spectrum, stacklevel=3) if noise is None else None
    error = None if error is None else np.asarray(error, float)[None]
    return with_noise(Spectra(radio_axis(spectrum), spectrum.unit, flux, error, mask), noise)


def _unmasked(values: Any) -> tuple[Any, Any]:
    """Split a masked array, of numpy or of astropy, into its values and its mask."""
    if np.ma.isMaskedArray(values):
        return values.data, np.ma.getmaskarray(values)
    return getattr(values, "unmasked", values), getattr(values, "mask", False)


def unpack_arrays(x: Any, y: Any, weights: Any) -> Spectra:
    """Unpack what an astropy fitter is given; ``weights`` are one over the errors."""
    if np.ndim(x) != 1 or np.shape(y) != np.shape(x):
        raise ValueError(f"x and y must be 1-D and alike, not {np.shape(x)} and {np.shape(y)}")
    (x, no_x), (y, no_y), (weights, no_weight) = map(_unmasked, (x, y, weights))
    unit, mask = getattr(y, "unit", u.one), np.broadcast_to(no_x | no_y | no_weight, np.shape(y))
    spectra = Spectra(Axis.of(x), unit, to_flux(y, unit, "y")[None], mask=mask[None])
    with np.errstate(divide="ignore"):
        return with_noise(spectra, None if weights is None else 1 / np.asanyarray(weights))


def to_spectrum(axis: Axis, flux: u.Quantity, **others: Any) -> Any:
    """Build a specutils spectrum whose last dimension is ``axis``."""
    from specutils import Spectrum

    if axis.rest is not None:
        others.update(rest_value=axis.rest, velocity_convention=axis.convention)
    elif axis.convention is not None:
        others["meta"] = {**others.get("meta", {}), "velocity_convention": axis.convention}
    if axis.air:
        others["meta"] = {**others.get("meta", {}), "medium": "air"}
    if axis.radial_velocity:
        others["radial_velocity"] = axis.radial_velocity * KMS
    if flux.ndim > 1 and hasattr(Spectrum, "spectral_axis_index"):
        others["spectral_axis_index"] = flux.ndim - 1
    return Spectrum(flux=flux, spectral_axis=axis.quantity.copy(), **others)
