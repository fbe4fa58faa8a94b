"""Options that several commands share, and their meaning."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._models.ions import ION_MULTIPLETS

_SETTINGS = (
    *("sign", "baseline", "penalty", "min_fwhm", "max_fwhm", "max_components"),
    *("clean", "profile", "multiplet", "absorption", "resolution", "redshift", "zero_level"),
    *("posterior", "population"),
)
_READING = ("hdu", "axis_unit", "flux_unit", "rest_value", "velocity_convention", "ignore")
_FEWEST_IN_RANGE = 5


def add_file_options(group: Any) -> None:
    """Add the options that say which data of a file to take, and on what axis."""
    group.add_argument("--row", type=int, help="the row, from 0, of a file of several spectra")
    group.add_argument("--hdu", help="the FITS HDU, by name or number from 0")
    group.add_argument(
        "--ignore", metavar="WHAT", help="decline the file's errors, mask, or errors,mask"
    )
    group.add_argument(
        "--axis-unit", metavar="UNIT", help="the axis's unit if the file has none; else convert"
    )
    group.add_argument(
        "--rest", dest="rest_value", metavar="VALUE", help="rest value, such as 110.201GHz"
    )
    group.add_argument(
        "--convention",
        dest="velocity_convention",
        choices=("radio", "optical", "relativistic"),
        help="velocity convention",
    )


def add_reading_options(group: Any) -> None:
    """Add the options of `read_spectrum` and `read_cube`."""
    group.add_argument(
        "--columns", metavar="AXIS,FLUX[,ERROR]", help="a table's columns, by name or number from 1"
    )
    group.add_argument(
        "--flux-unit", metavar="UNIT", help="the flux's unit if the file has none; else convert"
    )
    add_file_options(group)


def _multiplets() -> list[str]:
    """List the built-in multiplets without importing astropy, which would slow ``--help``."""
    tables = Path(__file__).parents[1].glob("_models/tables/*.ecsv")
    return sorted([*ION_MULTIPLETS, *(path.stem for path in tables)])


def _baseline(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a degree or auto, not {text!r}") from None


def _zero_level(text: str) -> float | str:
    try:
        return text if text == "fit" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a share or fit, not {text!r}") from None


def add_posterior_options(group: Any) -> None:
    """Add the options of the sampler."""
    group.add_argument(
        "--posterior",
        action="store_true",
        default=None,
        help="give probabilities and 95%% intervals",
    )
    group.add_argument(
        "--population", metavar="JSON", help="the posterior's prior, as Population.write writes it"
    )


def add_line_options(group: Any) -> None:
    """Add the options that say which lines to look for."""
    group.add_argument(
        "--auto",
        action="store_true",
        default=None,
        help="for a raw band: --baseline auto --sign both --clean",
    )
    group.add_argument(
        "--clean", action="store_true", default=None, help="leave out spikes and filter edges"
    )
    group.add_argument(
        "--profile", choices=("gaussian", "lorentzian", "voigt"), help="the shape of a line"
    )
    group.add_argument(
        "--multiplet",
        metavar="NAME_OR_FILE",
        help="the lines of one cloud: a table or a .hfs file, or one of "
        f"{', '.join(_multiplets())}",
    )
    group.add_argument(
        "--absorption",
        action="store_true",
        default=None,
        help="fit baseline x exp(-components), even where saturated; no baseline means 1",
    )
    group.add_argument(
        "--resolution",
        metavar="VALUE",
        help="the instrument's FWHM with a unit, such as 0.56km/s; a resolving power; or a "
        "table of offset and response",
    )
    group.add_argument("--redshift", type=float, metavar="Z", help="about where the source is")
    group.add_argument(
        "--zero-level",
        type=_zero_level,
        metavar="SHARE|fit",
        help="in absorption, the share of the continuum that a black core still shows",
    )
    group.add_argument(
        "--sign", choices=("positive", "negative", "both"), help="which lines to look for"
    )
    group.add_argument("--min-fwhm", metavar="WIDTH", help="the least width of a component")
    group.add_argument("--max-fwhm", metavar="WIDTH", help="the greatest width of a component")
    group.add_argument("--max-components", type=int, metavar="N", help="the most in a spectrum")


def add_range_option(group: Any) -> None:
    """Add the option that chooses a part of the spectral axis."""
    group.add_argument(
        "--range",
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="fit only this part, in the axis's unit unless one is given; may be repeated",
    )


def add_settings_options(group: Any) -> None:
    """Add the options that every fit has."""
    group.add_argument(
        "--tau",
        action="store_true",
        default=None,
        help="first convert I/I0 to optical depth; or I, if --baseline is given to find I0",
    )
    group.add_argument(
        "--baseline",
        type=_baseline,
        metavar="N|auto",
        help="fit a polynomial of degree N with the lines, or the simplest baseline needed",
    )
    group.add_argument("--settings", metavar="JSON", help="settings, as 'train' writes them")
    group.add_argument(
        "--penalty", type=float, help="fall in chi-squared that a component must bring"
    )


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that both readers take, having checked them."""
    from ..io._read.choices import Choices

    Choices.parse(*(getattr(arguments, name, None) for name in _READING[1:]))
    return given(arguments, _READING)


def quantity(text: str, flag: str) -> Any:
    """Read a plain number as a float, and one with a unit as a quantity."""
    import astropy.units as u

    try:
        value = u.Quantity(text)
        number = float(value.value)
    except (TypeError, ValueError):
        raise ValueError(
            f"{flag} needs a number, with or without a unit (such as 2.5km/s), not {text!r}"
        ) from None
    return number if value.unit == u.one else value


def make_settings(arguments: argparse.Namespace, start: Any = None) -> Any:
    """Return the settings of ``--settings``, or else ``start``, under the other options."""
    from .._atomic import local_path
    from .._files.report import reporting
    from .._files.tables import read_named_table
    from .._settings import AUTO, Settings, resolve

    overrides = (AUTO if given(arguments, ("auto",)) else {}) | given(arguments, _SETTINGS)
    for name in overrides.keys() & {"min_fwhm", "max_fwhm", "resolution"}:
        if name == "resolution" and local_path(overrides[name]).is_file():
            with reporting(overrides[name]) as notes:
                overrides[name] = read_named_table(overrides[name], notes, ("offset", "response"))
        else:
            overrides[name] = quantity(overrides[name], f"--{name.replace('_', '-')}")
    if arguments.tau and (physical := given(arguments, ("absorption", "resolution", "multiplet"))):
        raise ValueError(
            f"--{min(physical)} acts on the flux as it was observed, not on its logarithm; "
            "use --absorption, and leave out --tau"
        )
    settings = resolve(
        Settings.read(arguments.settings) if arguments.settings else start, overrides
    )
    if arguments.tau and settings.absorption:
        raise ValueError(f"{arguments.settings} fits absorption as it is; leave out --tau")
    return settings


def setting_files(arguments: argparse.Namespace) -> list[str]:
    """List the files that the settings may come from."""
    named = given(arguments, ("settings", "multiplet", "resolution", "population"))
    return [*named.values(), *(getattr(arguments, "species", None) or ())]


@dataclass(frozen=True)
class Ranges:
    """The words of ``--range``, which give a region on any spectral axis."""

    words: list[list[str]]

    def __call__(self, axis: Any) -> Any:
        return make_region(argparse.Namespace(range=self.words), axis)


def region_axis(result: Any) -> Any:
    """Return the axis on which a result takes regions; for several spectra, their velocities."""
    from .._core.writable import record_of

    fit = record_of(result)
    if not hasattr(fit := getattr(fit, "absorption", fit), "solver"):  # a list has no one axis
        return fit.axis.quantity
    solver = fit.solver
    return solver.band * solver.position_unit if solver.keys else solver.axis.quantity


def make_region(arguments: argparse.Namespace, axis: Any) -> Any:
    """Return the region of ``--range`` on a spectral axis, or None."""
    import astropy.units as u
    from specutils import SpectralRegion

    from .._exceptions import AGDWarning

    def count(unit: Any) -> int:
        values = axis.unit.to(unit, axis.value)
        return sum(int(((values >= min(pair)) & (values <= max(pair))).sum()) for pair in pairs)

    if not arguments.range:
        return None
    pairs = [[quantity(text, "--range") for text in pair] for pair in arguments.range]
    units = [end.unit for pair in pairs for end in pair if isinstance(end, u.Quantity)]
    unit = units[0] if units else axis.unit
    # Tables are printed in km/s, so that is what people type.
    if not units and unit == u.m / u.s and count(unit) < _FEWEST_IN_RANGE <= count(u.km / u.s):
        unit = u.km / u.s
        message = "--range read as km/s, since in the file's m/s it holds too few channels"
        warnings.warn(message, AGDWarning, stacklevel=2)
    bounds = [tuple(sorted(u.Quantity(end, unit) for end in pair)) for pair in pairs]
    if not all(low < high for low, high in bounds):
        raise ValueError("--range needs two different numbers")
    return SpectralRegion(bounds)
