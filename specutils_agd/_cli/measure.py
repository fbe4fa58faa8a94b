"""``specutils-agd measure``: the fluxes, moments, widths and phases of a stored result."""

import argparse
from typing import Any

from . import options
from .outputs import check_distinct

_EXAMPLES = """\
examples:
  specutils-agd measure result.fits
  specutils-agd measure galaxy.fits --range 7364 7382 -o halpha.csv
  specutils-agd measure cube-result.fits --range -20km/s 20km/s -o maps.fits
  specutils-agd measure hi-result.fits --phases -o phases.fits --plot phases.png"""


def add_parser(commands: Any) -> None:
    """Add the command and its options."""
    summary = "measure the lines of a stored result"
    parser = commands.add_parser(
        "measure", help=summary, description=f"{summary.capitalize()}.", epilog=_EXAMPLES
    )
    parser.set_defaults(run=run)
    parser.add_argument(
        "result", metavar="RESULT", help="a FITS file or checkpoint that 'fit' wrote"
    )
    parser.add_argument(
        "--range",
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="use the components centred here, in the axis's unit unless one is given",
    )
    parser.add_argument(
        "--phases",
        action="store_true",
        help="give the cold, lukewarm and warm gas in 21 cm emission, integrated over the range",
    )
    parser.add_argument(
        "--edges",
        nargs=2,
        type=float,
        metavar=("COLD", "WARM"),
        help="with --phases, the two FWHM in km/s that part them (default: near 7 and 14)",
    )
    parser.add_argument("--plot", metavar="PATH", help="with --phases, a figure of a cube's maps")
    parser.add_argument(
        "-o", "--output", metavar="PATH", help="maps (.fits) or a table (.ecsv, .csv, .parquet)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")


def _listing(found: Any, is_cube: bool, unit: Any) -> str:
    """Print each quantity with its error; for a cube, their medians over the spectra with lines."""
    import astropy.units as u
    import numpy as np

    from .._records.tables import format_value

    first = next(name for name in found if name.endswith("_error"))
    lit = np.isfinite(np.asarray(found.read(first))) if is_cube else True
    width = max(20, *(len(name.removesuffix("_error")) + 1 for name in found))
    lines = [f"medians of the {np.count_nonzero(lit)} spectra that have components:"] * is_cube
    # Files keep velocities in m/s, and people read them in km/s.
    shown = {scale * u.m / u.s: scale * u.km / u.s for scale in (u.one, unit)}

    def typical(name: str) -> u.Quantity:
        values = u.Quantity(found.read(name) if is_cube else found[name])
        values = values[np.isfinite(values) & lit]
        values = np.median(values) if values.size else np.nan * values.unit
        return values.to(shown.get(values.unit, values.unit))

    for name in (name for name in found if not name.endswith("_error")):
        value = typical(name)
        error = typical(f"{name}_error").value if f"{name}_error" in found else np.nan
        text = f"{format_value(value.value, error)} {value.unit}" if np.isfinite(value) else "--"
        lines.append(f"{name:{width}}{text}".rstrip())
    return "\n".join(lines)


def run(arguments: argparse.Namespace) -> int:
    """Print the measurements, and write them if asked."""
    import astropy.units as u

    from .. import CubeDecomposition, JointDecomposition, Phases, TogetherDecomposition, read_result
    from .._core.writable import record_of
    from .._cube.phases import maps_of
    from .._cube.result import measured_maps
    from .._records.records import CubeFit
    from .._store import check_output
    from .._store.measures import write_measures

    if not arguments.phases and (arguments.edges or arguments.plot):
        raise ValueError("--edges and --plot are for --phases; add that, or leave them out")
    if arguments.plot:
        from .._plot.common import check_figure, deliver_figure

        check_figure(arguments.plot, arguments.overwrite)
    if arguments.output is not None:
        check_distinct("-o", arguments.output, [arguments.result], [arguments.result])
        check_output(arguments.output, arguments.overwrite)
    result: Any = read_result(arguments.result)
    if isinstance(result, JointDecomposition):
        raise ValueError(f"{arguments.result} is a joint fit, whose totals are its measurements")
    fit, is_cube = record_of(result), isinstance(result, CubeDecomposition)
    if is_cube:
        check_distinct("-o", arguments.output, [arguments.result], fit.files)
    region = options.make_region(arguments, options.region_axis(result))
    if arguments.plot and not isinstance(fit, CubeFit):
        raise ValueError("--plot draws the phases of a cube; draw one spectrum with 'plot'")
    found: Any
    if not arguments.phases:
        found = measured_maps(result, region) if is_cube else result.measure(region)
    elif isinstance(result, TogetherDecomposition):
        raise ValueError("--phases needs the 21 cm emission alone, not a fit of several spectra")
    else:
        found = result.phases(region, arguments.edges and arguments.edges * u.km / u.s)
    if isinstance(found, Phases):
        print("edges at FWHM of {:.1f} and {:.1f} km / s".format(*found.edges.value))
        if arguments.plot:
            deliver_figure(found.plot(), arguments.plot, arguments.overwrite)
        found = maps_of(found)
    if arguments.output is not None:
        write_measures(found, fit.frame if is_cube else None, arguments.output, arguments.overwrite)
    print(_listing(found, is_cube, fit.unit if is_cube else fit.spectrum.unit))
    return 0
