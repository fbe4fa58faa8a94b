"""The settings of a decomposition, and their file format."""

import dataclasses
import difflib
import json
import math
import numbers
import os
from functools import partial
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ._atomic import atomic_path, local_path
from ._models import multiplets
from ._models.multiplets import Multiplet
from ._models.population import Population, population_record, restore_population
from ._models.profiles import PROFILES

__all__ = ["Settings"]

FORMAT_VERSION = 3
HIGHEST_DEGREE = 16
MOST_COMPONENTS = 4096  # as many as the kernels have room for
# Beyond this the smoothing equations lose all their digits.
LOG_ALPHA_LIMIT = 10.0
AUTO: dict[str, Any] = {"baseline": "auto", "sign": "both", "clean": True}
_USUAL_THRESHOLD = 3.0
_LARGEST_FILE = 2**25  # bytes; a resolution for each channel makes it long
_SIGNS = ("positive", "negative", "both")


def check_number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return a finite number within a closed range as a float, or raise."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a plain number, not {value!r}")
    if not (math.isfinite(value) and low <= float(value) <= high):
        rule = f"finite and at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {rule}, not {value}")
    return float(value)


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return a whole number within a closed range as an int, or raise."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    return int(check_number(name, value, low, high))


def check_log_alpha(value: Any) -> float:
    """Return one smoothing parameter as a float, or raise."""
    return check_number("log_alpha", value, -LOG_ALPHA_LIMIT, LOG_ALPHA_LIMIT)


def _check_phases(value: Any) -> float | tuple[float, ...]:
    if np.ndim(value) == 0:
        return check_log_alpha(value)
    if len(value) not in (1, 2):
        raise ValueError(f"log_alpha must be one number or a pair, not {len(value)} numbers")
    return tuple(map(check_log_alpha, value)) if len(value) == 2 else check_log_alpha(value[0])


def _check_width(name: str, value: Any) -> u.Quantity | float:
    if isinstance(value, str):
        raise TypeError(f"{name} must be a number or a Quantity, not the text {value!r}")
    if not isinstance(value, u.Quantity):
        return check_number(name, value, np.finfo(float).tiny)
    if not (value.isscalar and 0 < value.value < math.inf):
        raise ValueError(f"{name} must be one positive, finite width, not {value}")
    return float(value.value) * value.unit


def _check_profile_table(table: Table) -> QTable:
    if not {"offset", "response"} <= set(table.colnames) or table["offset"].unit is None:
        raise ValueError(
            "a table for resolution needs the columns offset, with a unit, and response; "
            f"it has {', '.join(table.colnames) or 'none'}"
        )
    offset, response = u.Quantity(table["offset"], dtype=float), np.array(table["response"], float)
    order = np.argsort(offset)
    offset, response = offset[order], response[order]
    finite = (
        np.isfinite(offset).all() and np.isfinite(response).all() and not table.has_masked_values
    )
    if not (
        finite
        and response.ndim == offset.ndim == 1
        and offset.size > 2
        and np.diff(offset.value).all()
    ):
        raise ValueError(
            "a table for resolution needs three or more finite rows of different offset"
        )
    if not np.diff(offset.value) @ (response[1:] + response[:-1]) > 0:
        raise ValueError("the response in the table for resolution must be positive in sum")
    offset.flags.writeable = response.flags.writeable = False
    return QTable({"offset": offset, "response": response}, copy=False)


def _check_resolution(value: Any) -> Any:
    if isinstance(value, Table):
        return _check_profile_table(value)
    if np.ndim(value) == 0:
        return _check_width("resolution", value)
    unit = getattr(value, "unit", None)
    values = np.array(value, float) if unit is None else u.Quantity(value, dtype=float, copy=True)
    if values.ndim != 1 or not (values.size and np.all(np.isfinite(values) & (values > 0))):
        raise ValueError("resolution must be one positive, finite value, or one for each channel")
    values.flags.writeable = False
    return values


def _check_redshift(value: Any) -> float:
    plain = isinstance(value, u.Quantity) and value.unit == u.one and value.isscalar
    return check_number("redshift", value.value if plain else value, -0.9, 100)


def _check_zero_level(value: Any) -> float | str:
    if isinstance(value, str) and value != "fit":
        raise ValueError(f"zero_level must be a number or 'fit', not {value!r}")
    return value if isinstance(value, str) else check_number("zero_level", value, -0.9, 0.99)


_OPTIONAL: dict[str, Any] = {
    "snr_threshold": partial(check_number, "snr_threshold", low=0, high=1e12),
    "min_fwhm": partial(_check_width, "min_fwhm"),
    "max_fwhm": partial(_check_width, "max_fwhm"),
    "resolution": _check_resolution,
    "redshift": _check_redshift,
    "zero_level": _check_zero_level,
}


def _restored(value: Any) -> Any:
    """Invert `_plain`, for all but a multiplet."""
    if isinstance(value, dict) and "response" in value:
        return QTable({name: _restored(column) for name, column in value.items()})
    return u.Quantity(value["value"], value["unit"]) if isinstance(value, dict) else value


def _plain(value: Any) -> Any:
    """Return a setting as values for JSON."""
    if isinstance(value, QTable):
        return {name: _plain(value[name]) for name in value.colnames}
    if isinstance(value, u.Quantity):
        return {"value": np.asarray(value.value).tolist(), "unit": str(value.unit)}
    if isinstance(value, Population):
        return population_record(value)
    if isinstance(value, Multiplet):
        return multiplets.to_record(value)
    return value.tolist() if isinstance(value, np.ndarray) else value


def _comparable(value: Any) -> Any:
    return _plain(value) if isinstance(value, QTable) or getattr(value, "ndim", 0) > 0 else value


def _show(value: Any) -> str:
    if isinstance(value, QTable):
        return f"<table of {len(value)} rows>"
    return f"<{value.size} values>" if getattr(value, "ndim", 0) else repr(value)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """How to decompose a spectrum. The defaults need no tuning.

    Parameters
    ----------
    log_alpha : float or pair of float, optional
        The smoothing of the derivatives that give the guesses, from -10 to 10. One number runs
        the published one-phase algorithm; a pair (narrow, broad) runs two phases. By default it
        is chosen for each spectrum.
    snr_threshold : float, optional
        A guess needs the spectrum to exceed the noise by this factor. With ``refine``, a final
        component also needs this signal-to-noise ratio over its whole width. Without it, both
        need 3, but in a cube the neighbours may support a weaker component.
    curvature_threshold : float
        A guess needs the second derivative to exceed its own noise by this factor. With a fixed
        ``log_alpha`` it applies only in the first of two phases.
    refine : bool
        Whether to measure the noise and improve on the guesses by adding, splitting, merging
        and dropping components. If not, the guesses are fitted as they are, and stated
        uncertainties are taken to be right and independent.
    penalty : float
        With ``refine``, the fall in chi-squared that a component must bring in a plain band;
        correlated noise and long bands raise it. A larger penalty gives fewer components.
    sign : {"positive", "negative", "both"}
        Which lines to look for.
    baseline : int or "auto", optional
        The degree, up to 16, of a polynomial to fit together with the lines. "auto" chooses the
        most probable for each spectrum: none, a polynomial or a spline, with any waves and steps.
    min_fwhm, max_fwhm : `~astropy.units.Quantity` or float, optional
        Limits on the widths; a plain number is in the unit of the spectral axis, and km/s are in
        the source's own frame. Without them, widths lie between 0.7 channels and the whole band.
    max_components : int, optional
        The most components to keep, up to 4096. The least needed go first.
    clean : bool
        Whether to leave out interference spikes and the edges of the filter.
    profile : {"gaussian", "lorentzian", "voigt"}
        The shape of a line.
    multiplet : str, path-like or `Multiplet`, optional
        The pattern of lines that one component has: a built-in name, or the path of a table or of
        a CLASS ``.hfs`` file. One with oscillator strengths implies ``absorption``.
    absorption : bool
        Whether the data are baseline x exp(-components), so that components are optical depths.
        With no baseline, that is 1.
    resolution : `~astropy.units.Quantity`, float, array-like or `~astropy.table.QTable`, optional
        The FWHM of the instrument's Gaussian profile, in the unit of the axis or as a velocity; a
        plain number is a resolving power. Give one value, or one for each channel. A table gives
        any profile, by ``offset`` (where light lands, less where it belongs) and ``response``.
        Widths are then intrinsic.
    redshift : float, optional
        About where the source is. Its components are looked for within 4,000 km/s of there, and
        nowhere else. It needs a multiplet, or a spectrum with a rest value.
    zero_level : float or "fit", optional
        In absorption, the share of the continuum that a black core still shows. It is also one
        less the covering fraction.
    posterior : bool
        Whether to sample the posterior over the components and their number. Each component then
        has a ``probability``, and each column a 95% interval.
    population : `Population` or path-like, optional
        The sampler's prior. By default a stack or a cube learns its own, and one spectrum has a
        broad one.

    Examples
    --------
    >>> from specutils_agd import Settings
    >>> Settings(sign="both", baseline=1)
    Settings(sign='both', baseline=1)
    """

    log_alpha: float | tuple[float, ...] | None = None
    snr_threshold: float | None = None
    curvature_threshold: float = 4.0
    refine: bool = True
    penalty: float = 17.0
    sign: str = "positive"
    baseline: int | str | None = None
    min_fwhm: u.Quantity | float | None = None
    max_fwhm: u.Quantity | float | None = None
    max_components: int | None = None
    clean: bool = False
    profile: str = "gaussian"
    multiplet: Multiplet | str | None = None
    absorption: bool = False
    resolution: Any = None
    redshift: float | None = None
    zero_level: float | str | None = None
    posterior: bool = False
    population: Any = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {}
        for name in ("refine", "clean", "absorption", "posterior"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
            checked[name] = bool(value)
        for name, choices in (("sign", _SIGNS), ("profile", PROFILES)):
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        if isinstance(self.baseline, str) and self.baseline != "auto":
            raise TypeError(f"baseline must be a whole number or 'auto', not {self.baseline!r}")
        if self.multiplet is not None and self.multiplet not in multiplets.built_in_names():
            checked["multiplet"] = multiplets.find_multiplet(self.multiplet)
        if (multiplet := checked.get("multiplet", self.multiplet)) is not None:
            atomic = multiplets.atomic_data(multiplets.find_multiplet(multiplet)) is not None
            checked["absorption"] |= atomic
        for name, low in (("curvature_threshold", 0), ("penalty", 1)):
            checked[name] = check_number(name, getattr(self, name), low, 1e12)
        if self.log_alpha is not None:
            checked["log_alpha"] = _check_phases(self.log_alpha)
        for name, low, high in (
            ("baseline", 0, HIGHEST_DEGREE),
            ("max_components", 1, MOST_COMPONENTS),
        ):
            if (value := getattr(self, name)) is not None and (name, value) != ("baseline", "auto"):
                checked[name] = check_integer(name, value, low, high)
        if isinstance(self.population, str | os.PathLike):
            checked["population"] = Population.read(self.population)
        elif not isinstance(self.population, Population | None):
            raise TypeError(f"population must be a Population or its path, not {self.population!r}")
        for name, check in _OPTIONAL.items():
            if getattr(self, name) is not None:
                checked[name] = check(getattr(self, name))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.min_fwhm is not None and self.max_fwhm is not None:
            least, most = u.Quantity(self.min_fwhm), u.Quantity(self.max_fwhm)
            if least.unit.is_equivalent(most.unit) and least > most:
                raise ValueError(f"min_fwhm ({least}) must not exceed max_fwhm ({most})")
        if reason := _meaningless(self):
            raise ValueError(reason)

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={_show(getattr(self, field.name))}"
            for field in dataclasses.fields(self)
            if _comparable(getattr(self, field.name)) != field.default
        )
        return f"Settings({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Settings):
            return NotImplemented
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(_comparable(ours) == _comparable(theirs) for ours, theirs in pairs)

    def __hash__(self) -> int:
        # Quantities cannot be hashed, and equal widths may differ in unit.
        return hash((self.log_alpha, self.penalty, self.sign, self.baseline))

    @classmethod
    def auto(cls, **overrides: Any) -> Self:
        """Return the settings for a raw band, of which nothing need be known.

        They choose the baseline, look for both signs, and leave out spikes and filter edges.

        Parameters
        ----------
        **overrides
            Other fields to change.

        Examples
        --------
        >>> from specutils_agd import Settings
        >>> Settings.auto()
        Settings(sign='both', baseline='auto', clean=True)
        """
        return _override(cls(**AUTO), overrides)

    @classmethod
    def paper(cls, log_alpha: float | tuple[float, ...] = (1.12, 2.73), **overrides: Any) -> Self:
        """Return the settings of the algorithm as Lindner et al. (2015) published it.

        Parameters
        ----------
        log_alpha : float or pair of float
            The default is the paper's, which was trained on 0.1 km/s channels.
        **overrides
            Other fields to change.

        Examples
        --------
        >>> from specutils_agd import Settings
        >>> Settings.paper(log_alpha=1.29).refine
        False
        """
        published = cls(log_alpha=log_alpha, snr_threshold=5, refine=False)
        return _override(published, overrides)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the settings as JSON, replacing an existing file only with ``overwrite``.

        Examples
        --------
        >>> import tempfile
        >>> from specutils_agd import Settings
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Settings(penalty=30).write(f"{folder}/survey.json")
        ...     Settings.read(f"{folder}/survey.json")
        Settings(penalty=30.0)
        """
        with atomic_path(path, overwrite) as draft:
            draft.write_text(json.dumps(to_record(self), indent=2) + "\n", "utf-8")

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Settings":
        """Read settings that `write` wrote; see its example."""
        with local_path(path).open("rb") as stream:
            content = stream.read(_LARGEST_FILE)
        try:
            return from_record(json.loads(content))
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise ValueError(f"{path} is not a usable settings file: {error}") from error


def threshold_of(settings: Settings) -> float:
    """Return the signal-to-noise ratio that a component needs when no neighbour supports it."""
    return _USUAL_THRESHOLD if settings.snr_threshold is None else settings.snr_threshold


def _meaningless(settings: Settings) -> str | None:
    """Return why a combination of settings has no meaning, if it has none."""
    if not settings.refine and (settings.baseline == "auto" or settings.clean):
        return "baseline='auto' and clean=True need refine=True, which tells lines from the rest"
    if settings.absorption and settings.sign == "negative":
        return "with absorption=True, components are optical depths and positive; drop sign"
    if settings.zero_level is not None and not settings.absorption:
        return "zero_level is the light in a black core, so it needs absorption=True (--absorption)"
    if not settings.refine and (settings.redshift is not None or settings.zero_level == "fit"):
        return "redshift and zero_level='fit' need refine=True; the published algorithm has neither"
    if settings.posterior and not settings.refine:
        return "posterior=True needs refine=True, which measures the noise"
    if settings.population is not None and not settings.posterior:
        return "population is the sampler's prior, so it needs posterior=True (--posterior)"
    if settings.multiplet is None:
        return None
    multiplet = multiplets.find_multiplet(settings.multiplet)
    atomic = multiplets.atomic_data(multiplet) is not None
    if not settings.refine and multiplet.rest.size > 1:
        return "a multiplet needs refine=True, since the published guesses are of single lines"
    if atomic and settings.profile == "lorentzian":
        return "this multiplet's lines are Voigt profiles with natural damping; drop profile"
    if multiplet.opacity and settings.absorption:
        return (
            "absorption=True makes components optical depths, and this multiplet has an opacity of "
            "its own; use sign='negative' with a baseline, or a Multiplet without opacity"
        )
    if multiplets.only_emits(multiplet) and (settings.absorption or settings.sign == "negative"):
        return "this multiplet's lines are only seen in emission; drop absorption and sign"
    return None


def _override(settings: Any, overrides: dict[str, Any]) -> Any:
    names = [field.name for field in dataclasses.fields(settings)]
    for name in overrides:
        if name not in names:
            close = difflib.get_close_matches(name, names, 1)
            hint = f"did you mean {close[0]}?" if close else f"they are {', '.join(names)}"
            raise TypeError(f"{name!r} is not a setting; {hint}")
    return dataclasses.replace(settings, **overrides)


_DEFAULT = Settings()


def resolve(settings: Settings | None, overrides: dict[str, Any]) -> Settings:
    """Combine the two ways in which callers give settings."""
    if settings is None:
        settings = _DEFAULT
    if not isinstance(settings, Settings):
        raise TypeError(
            f"settings must be a Settings, not {type(settings).__name__}; "
            "use the .settings of a training or a result, or open a file with Settings.read"
        )
    return _override(settings, overrides) if overrides else settings


def to_record(settings: Settings) -> dict[str, Any]:
    """Return the settings as plain values for JSON."""
    fields = {name: _plain(value) for name, value in vars(settings).items()}
    if settings.snr_threshold is None:
        del fields["snr_threshold"]
    return {"format": "specutils-agd settings", "format_version": FORMAT_VERSION, **fields}


def from_record(record: Any) -> Settings:
    """Invert `to_record`."""
    if not isinstance(record, dict) or record.get("format") != "specutils-agd settings":
        raise ValueError('it lacks "format": "specutils-agd settings"')
    if record.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"it has format version {record.get('format_version')}, and this release reads "
            f"up to version {FORMAT_VERSION}; upgrade specutils-agd"
        )
    fields = {
        name: _restored(value)
        for name, value in record.items()
        if name not in ("format", "format_version", "multiplet", "population")
    }
    if record["format_version"] == 1 and fields.get("snr_threshold") == _USUAL_THRESHOLD:
        del fields["snr_threshold"]  # it did not say which were set
    if record.get("population") is not None:
        fields["population"] = restore_population(record["population"])
    if isinstance(multiplet := record.get("multiplet"), dict):
        fields["multiplet"] = multiplets.from_record(multiplet)
    elif multiplet is None or multiplet in multiplets.built_in_names():
        fields["multiplet"] = multiplet
    else:  # not a path: a stored file must not make us open another
        raise ValueError(f"its multiplet, {multiplet!r}, is not built in; upgrade specutils-agd")
    return resolve(None, fields)
