"""spectral-cube's cubes, with a file's errors and with the conversions of `read_cube`."""

import copy
from typing import Any

import astropy.units as u
from astropy.wcs import WCS
from spectral_cube import DaskSpectralCube, DaskVaryingResolutionSpectralCube

from ..._inputs.frames import DOPPLER
from ..._inputs.spectra import with_air_axis
from ..._units import is_velocity
from . import header as headers
from .choices import Choices
from .scale import Conversion, Scale


class _FromFile:
    """What the two classes below add.

    ``_stated_error`` holds standard deviations for as long as they belong to the values: through
    slices, masks and changes of the axis. ``_shown`` converts the axis where the WCS cannot.
    """

    _stated_error: Any = None
    _shown: Conversion | None = None

    def _new_cube_with(self: Any, **changes: Any) -> Any:
        if hasattr(self, "unmasked_beams"):
            # spectral-cube would check only the valid beams, and then find them too few.
            changes.setdefault("goodbeams_mask", changes.get("beams", self.unmasked_beams).isfinite)
        cube = super()._new_cube_with(**changes)  # type: ignore[misc]
        cube._shown = self._shown
        if changes.get("data") is None and cube.unit == self.unit:
            cube._stated_error = self._stated_error
        return cube

    def __getitem__(self: Any, view: Any) -> Any:
        part = super().__getitem__(view)  # type: ignore[misc]
        part._shown = self._shown
        if self._stated_error is not None:
            part._stated_error = self._stated_error[view]
        return part

    def spectral_slab(self: Any, lo: u.Quantity, hi: u.Quantity) -> Any:
        """As in spectral-cube."""
        first, last = sorted(map(self.closest_spectral_channel, (lo, hi)))
        return self[first : last + 1]

    @property
    def _spectral_scale(self: Any) -> float:
        # spectral-cube has none for wavenumbers and energies. While it builds a converted cube,
        # the unit is still the old one.
        own, shown = self.wcs.wcs.cunit[2], self._spectral_unit
        return own.to(shown) if own.is_equivalent(shown) else 1.0

    @_spectral_scale.setter
    def _spectral_scale(self, value: float | None) -> None:
        pass

    def rechunk(self: Any, *args: Any, **options: Any) -> Any:
        """As in spectral-cube."""
        cube = super().rechunk(*args, **options)  # type: ignore[misc]
        cube._stated_error = self._stated_error
        return cube

    @property
    def spectral_axis(self: Any) -> u.Quantity:
        """The centres of the channels."""
        axis, shown = super().spectral_axis, self._shown  # type: ignore[misc]
        return axis if shown is None else shown.of_values(axis.value) << shown.new.unit

    def with_spectral_unit(
        self: Any, unit: Any, velocity_convention: Any = None, rest_value: Any = None
    ) -> Any:
        """Return the cube that `~specutils_agd.read_cube` gives with these options.

        spectral-cube's own conversion differs from wcslib's for wavelengths in air, and misreads
        logarithmic axes.
        """
        names = {function: name for name, function in DOPPLER.items()}
        convention = names.get(velocity_convention, velocity_convention)
        convention = convention or self.meta.get("velocity_convention")
        rest = rest_value if rest_value is not None or not self._shown else self._shown.new.rest
        choices = Choices.parse(unit, None, rest, convention)
        own_wcs = with_air_axis(self.wcs) if self.meta.get("medium") == "air" else self.wcs
        ctype, old_unit = own_wcs.wcs.ctype[2], self._spectral_unit
        if convention is None and is_velocity(choices.axis_unit) and not is_velocity(old_unit):
            raise ValueError("converting to velocity needs velocity_convention=")
        own = headers.convention_of({}, ctype)
        old = Scale(old_unit, headers.rest_of(own_wcs.to_header()), own, ctype[:4] == "AWAV")
        conversion = Conversion.choose(self._shown.old if self._shown else old, choices, [])
        wcs = conversion.of_wcs(own_wcs)
        meta = self.meta | {"velocity_convention": conversion.new.convention}
        if conversion.old.air:
            meta["medium"] = "air" if conversion.new.air else "vacuum"
        if wcs is None:
            cube = self._new_cube_with(meta=meta, wcs=own_wcs, mask=_with_wcs(self.mask, own_wcs))
        else:
            mask, unit = _with_wcs(self.mask, wcs), conversion.new.unit
            cube = self._new_cube_with(wcs=wcs, mask=mask, meta=meta, spectral_unit=unit)
        cube._shown = conversion if wcs is None else None
        return cube


def _with_wcs(mask: Any, wcs: WCS) -> Any:
    """Copy a mask, and those that it is made of, onto another WCS."""
    if not hasattr(mask, "include"):
        return mask
    mask = copy.copy(mask)
    for name in vars(mask).keys() & {"_mask", "_mask1", "_mask2"}:
        setattr(mask, name, _with_wcs(getattr(mask, name), wcs))
    if "_wcs" in vars(mask):
        mask._wcs, mask._wcs_whitelist = wcs, set()
    return mask


class FileCube(_FromFile, DaskSpectralCube):
    """A cube with one beam or none."""


class VaryingResolutionFileCube(_FromFile, DaskVaryingResolutionSpectralCube):
    """A cube with a beam for each plane."""
