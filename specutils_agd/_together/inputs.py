"""Check the spectra of one source against one another, and lay their channels end to end."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs.utils import pixel_to_pixel

from .._core.advice import check_continuum
from .._exceptions import AGDWarning
from .._inputs.axis import Axis
from .._inputs.cubes import Box, Frame, Part, Source
from .._inputs.frames import KMS
from .._inputs.spectra import Spectra
from .._inputs.windows import Member, at_redshift, choose_span
from .._models.multiplets import MOST_NAMES
from .._models.species_tables import Species
from .._settings import Settings, resolve
from .._solver.together import TogetherSolver
from .telescopes import main_beam_factor

# These describe the clouds or the search, so all the spectra share them.
_SHARED = (
    *("penalty", "snr_threshold", "min_fwhm", "max_fwhm", "max_components", "profile"),
    *("absorption", "redshift", "posterior", "population"),
)
# Sky grids differ if they do by this much of a pixel.
_SAME_GRID = 0.1


def keyed(spectra: Any) -> dict[Any, Any]:
    """Return the caller's spectra by key; those of a list are counted from zero."""
    if not isinstance(spectra, Mapping | list | tuple):
        raise TypeError(
            f"spectra must be a list or a mapping, not {type(spectra).__name__}; put one spectrum "
            "in a list"
        )
    found = dict(spectra) if isinstance(spectra, Mapping) else dict(enumerate(spectra))
    if not found or len(found) > MOST_NAMES:
        raise ValueError(f"give 1 to {MOST_NAMES} spectra, not {len(found)}")
    names = [str(key).lower() for key in found]
    if not all(isinstance(key, str | int) for key in found) or len(set(names)) < len(names):
        raise TypeError(
            "the keys of spectra must be text or whole numbers, and differ by more than case"
        )
    if odd := [name for name in names if len(name.encode()) > 40 or name.endswith("_error")]:
        raise ValueError(
            f"the key {odd[0]!r} names columns, so it must be short and not end in _error"
        )
    return found


def own_value(name: str, value: Any, key: Any, keys: Iterable[Any], default: Any = None) -> Any:
    """Return one spectrum's part of an argument that may be a mapping."""
    if not isinstance(value, Mapping):
        return value
    if unknown := [each for each in value if each not in keys]:
        raise ValueError(
            f"{name} has the key {unknown[0]!r}, and those of spectra are {list(keys)}"
        )
    return value.get(key, default)


def own_settings(
    keys: Sequence[Any], settings: Any, overrides: dict[str, Any], species: Sequence[Species]
) -> list[Settings]:
    """Return each spectrum's settings, or raise if they cannot be fitted together."""
    found, missing, model = [], object(), species[0].model if species else None
    for key in keys:
        own = {
            name: own_value(name, value, key, keys, missing) for name, value in overrides.items()
        }
        own = {name: value for name, value in own.items() if value is not missing}
        found.append(
            resolve(
                own_value("settings", settings, key, keys),
                own | {"absorption": True} if model == "ion" else own,
            )
        )
    for name in _SHARED:
        if any(resolve(found[0], {name: getattr(each, name)}) != found[0] for each in found[1:]):
            raise ValueError(
                f"{name} differs between the spectra, which share their clouds; give one value"
            )
    if not all(each.refine for each in found):
        raise ValueError("several spectra need refine=True; the published algorithm fits one")
    if species and any(each.multiplet is not None or each.profile != "gaussian" for each in found):
        raise ValueError("species gives the lines and their profile; drop multiplet and profile")
    if (
        species
        and model != "ion"
        and any(each.absorption or each.sign == "negative" for each in found)
    ):
        raise ValueError(
            "molecules are modelled in emission; drop absorption and sign, or leave out species"
        )
    return found


def _frame_name(data: Any) -> str:
    header: Any = (getattr(data, "meta", None) or {}).get("header")
    stated = header.get("SPECSYS") if hasattr(header, "get") else None
    name = str(
        stated or getattr(getattr(getattr(data, "wcs", None), "wcs", None), "specsys", "")
    ).upper()
    # These two are 0.01 km/s apart, and old files give LSRK another name.
    return {"HELIOCEN": "BARYCENT", "LSR": "LSRK"}.get(name.strip(), name.strip())


def check_frames(spectra: dict[Any, Any], axes: Sequence[Axis]) -> None:
    """Raise if the spectra's velocities are counted from different rests."""
    frames = {key: name for key, data in spectra.items() if (name := _frame_name(data))}
    if len(set(frames.values())) > 1:
        told = ", ".join(f"{key} in {name}" for key, name in frames.items())
        raise ValueError(
            f"the spectra are in different frames ({told}); convert them to one, as "
            "SpectralCoord.with_observer_stationary_relative_to does"
        )
    if len({axis.radial_velocity for axis in axes}) > 1:
        raise ValueError(
            "the spectra are in different frames: their radial_velocity differs; give them one"
        )


def _check_grids(frames: dict[Any, Frame]) -> None:
    (first, frame), *others = frames.items()
    for key, other in others:
        same = other.shape == frame.shape
        if same and all(f.wcs is not None and f.wcs.has_celestial for f in (frame, other)):
            corners = (
                np.array([[0, 1, 0, 1], [0, 0, 1, 1]]) * (np.array(frame.shape[::-1]) - 1)[:, None]
            )
            places = pixel_to_pixel(frame.wcs.celestial, other.wcs.celestial, *corners)  # type: ignore[union-attr]
            same = bool(np.all(abs(np.array(places) - corners) < _SAME_GRID))
        if not same:
            raise ValueError(
                f"spectra {first} and {key} are not on one grid (their shapes are {frame.shape} "
                "and "
                f"{other.shape}); reproject cubes to one sky grid, and give stacks one length"
            )


def join_spectra(parts: Sequence[Spectra]) -> Spectra:
    """Lay the channels of the same number of spectra end to end; ones stand for no errors."""

    def joined(name: str, blank: Any) -> Any:
        arrays = [getattr(part, name) for part in parts]
        if all(array is None for array in arrays):
            return None
        return np.hstack(
            [
                np.broadcast_to(blank if a is None else a, p.flux.shape)
                for a, p in zip(arrays, parts, strict=True)
            ]
        )

    flux = joined("flux", 0).astype(float)
    return Spectra(
        Axis(np.arange(float(flux.shape[1])), u.pix),
        u.one,
        flux,
        joined("error", 1.0),
        joined("mask", False),
    )


class JoinedSource(Source):
    """Cubes or stacks on one grid, read as one whose channels lie end to end."""

    def __init__(self, spectra: dict[Any, Any], noise: Any = None) -> None:
        self.sources = [
            Source(data, own_value("noise", noise, key, spectra)) for key, data in spectra.items()
        ]
        _check_grids({key: source.frame for key, source in zip(spectra, self.sources, strict=True)})
        frame, size = self.sources[0].frame, sum(source.axis.values.size for source in self.sources)
        members = tuple(source.frame for source in self.sources)
        self.frame = replace(frame, wcs=frame.wcs and frame.wcs.celestial, members=members)
        self.axis, self.unit = Axis(np.arange(float(size)), u.pix), u.one
        self.arrays, self.cube, self.noise_cube = {}, None, None

    def part(self, box: Box) -> Part:
        parts = [source.part(box) for source in self.sources]
        spectra = join_spectra([part.spectra() for part in parts])
        plane = parts[0].arrays["flux"].shape[1:]
        arrays = {
            "flux": spectra.flux,
            "error": spectra.error,
            "good": None if spectra.mask is None else ~spectra.mask,
        }
        shaped = {
            name: rows.T.reshape(-1, *plane) for name, rows in arrays.items() if rows is not None
        }
        return Part(self.axis, self.unit, shaped)


def _scale(
    key: Any, data: Any, sample: Spectra, settings: Settings, species: Sequence[Species]
) -> float:
    """Return the factor to main-beam kelvin, to a continuum of one, or to unit noise."""
    flux = np.where(sample.usable(), sample.flux, np.nan)
    if settings.absorption:
        sizes = abs(flux[np.isfinite(flux)]) if settings.baseline is not None else np.ones(1)
    elif not species:
        sizes = abs(np.diff(flux)[np.isfinite(np.diff(flux))])
    elif sample.unit.is_equivalent(u.K):
        return float(sample.unit.to(u.K)) * main_beam_factor(key, data)
    else:
        raise u.UnitsError(
            f"spectrum {key} is in '{sample.unit}', and molecules need main-beam temperatures; "
            "convert it to K, as cube.to('K') does, or state the unit (flux_unit=, --flux-unit)"
        )
    # Data with no noise are taken to have a little.
    usual = max(np.median(sizes), 1e-6 * sizes.max()) if sizes.size else 0
    return float((-1 if settings.sign == "negative" else 1) / (usual or 1.0))


def _mean_flux(sample: Spectra) -> np.ndarray:
    usable = sample.usable()
    with np.errstate(invalid="ignore"):
        return np.where(usable, sample.flux, 0).sum(axis=0) / usable.sum(axis=0)


def together_solver(
    spectra: dict[Any, Any],
    samples: dict[Any, Spectra],
    settings: Sequence[Settings],
    species: Sequence[Species],
    region: Any,
) -> TogetherSolver:
    """Make the solver, from each spectrum or a sample of each cube."""
    members, span = [], None
    for (key, sample), own in zip(samples.items(), settings, strict=True):
        check_continuum(sample, own)
        axis, part = sample.axis, own_value("region", region, key, samples)
        ends = None if part is None else getattr(part, "subregions", [part])[0]
        unit: Any = getattr(ends[0], "unit", u.one) if np.iterable(ends) else u.one  # type: ignore[index]
        if species and unit.is_equivalent(KMS) and axis.scale.is_spectral and not axis.has_velocity:
            spans, part = np.array(Axis(np.arange(2.0), KMS).spans(part)), None
            span = float(spans.min()), float(spans.max())
        inside = None if part is None else axis.select(part)
        members.append(
            Member(
                key,
                axis,
                sample.unit,
                own,
                inside,
                sample.error is not None,
                _scale(key, spectra[key], sample, own, species),
            )
        )
    span = span or choose_span(
        members, species, [_mean_flux(sample) for sample in samples.values()]
    )
    solver = TogetherSolver(members, at_redshift(members, species, span), span)
    if unused := [str(m.key) for index, m in enumerate(members) if not solver.bands_of(index)]:
        warnings.warn(
            f"no line falls in spectrum {', '.join(unused)}, which is left out",
            AGDWarning,
            stacklevel=3,
        )
    return solver
