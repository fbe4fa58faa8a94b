"""``specutils-agd fit``: decompose spectra and cubes."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from . import options
from .noise import add_noise_option, describe_weights, noise_file, read_noise, with_noise
from .outputs import NAME, add_output_options, check_distinct, for_each_file, path_for

_EXAMPLES = """\
examples:
  specutils-agd fit spectrum.fits --auto --plot fit.png
  specutils-agd fit ammonia.fits --multiplet nh3_11 -o clouds.ecsv
  specutils-agd fit galaxy.fits --auto --multiplet nebular --lines fluxes.tex
  specutils-agd fit quasar.fits --multiplet civ --resolution 4100 --posterior
  specutils-agd fit nh3_11.fits nh3_22.fits --species NH3 -o temperatures.fits
  specutils-agd fit scan.txt --range 0 200 --baseline 1 -o lines.csv
  specutils-agd fit sightline.txt --columns 1,2 --tau -o result.fits
  specutils-agd fit *.fits --axis-unit km/s -o '{name}.ecsv'
  specutils-agd fit cube.fits --checkpoint progress -o result.fits"""
_SPECTRUM_ONLY = ("columns", "row", "tau")
_CUBE_ONLY = ("workers", "scheduler", "checkpoint", "no_neighbors", "link")


def add_parser(commands: Any) -> None:
    """Add the command and its options."""
    summary = "decompose spectra or cubes"
    parser = commands.add_parser(
        "fit", help=summary, description=f"{summary.capitalize()}.", epilog=_EXAMPLES
    )
    parser.set_defaults(run=run)
    parser.add_argument("files", nargs="+", metavar="FILE", help="FITS, table or text")

    group = parser.add_argument_group("reading")
    options.add_reading_options(group)
    group.add_argument(
        "--air", action="store_true", default=None, help="the wavelengths are in air"
    )
    options.add_range_option(group)
    add_noise_option(group)

    group = parser.add_argument_group("fitting")
    options.add_settings_options(group)
    options.add_line_options(group)
    options.add_posterior_options(group)
    group = parser.add_argument_group("several spectra of one source")
    group.add_argument(
        "--together", action="store_true", default=None, help="fit the files with one set of clouds"
    )
    group.add_argument(
        "--species",
        action="append",
        metavar="NAME",
        help="the same, as a molecule or an ion, such as NH3, 13CO or FeII; may be repeated",
    )

    group = parser.add_argument_group("cubes")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="threads; by default one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--checkpoint", metavar="FOLDER", help="keep finished blocks, and resume")
    group.add_argument(
        "--no-neighbors", action="store_true", default=None, help="fit each spectrum alone"
    )
    group.add_argument(
        "--link", action="store_true", default=None, help="join components into clouds"
    )
    add_output_options(parser).add_argument(
        "--lines",
        nargs="?",
        const="",
        metavar="PATH",
        help="write the table of lines (.ecsv, .csv, .fits, .tex); with no path, print it",
    )


def _refuse(arguments: argparse.Namespace, names: tuple[str, ...], kind: str) -> None:
    if wrong := options.given(arguments, names):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in wrong)
        raise ValueError(f"this is {kind}; leave out {flags}")


def _check_wavelengths(axis: Any) -> None:
    if not axis.unit.is_equivalent("m"):
        raise ValueError(f"--air needs wavelengths, and the axis is in '{axis.unit}' (--axis-unit)")


def _in_air(spectrum: Any) -> Any:
    """Mark a spectrum as the readers mark one whose file says that it is in air."""
    from .._inputs.frames import in_air

    _check_wavelengths(axis := spectrum.spectral_axis)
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


def _open_spectrum(
    file: str, arguments: argparse.Namespace, settings: Any, reading: Any
) -> tuple[Any, Any, str]:
    """Return a file's spectrum, its region, and a remark on its weights."""
    from .. import read_spectrum

    spectrum = read_spectrum(file, columns=arguments.columns, row=arguments.row, **reading)
    # --workers only limits the threads, which one spectrum obeys anyway.
    _refuse(arguments, _CUBE_ONLY[1:], "one spectrum, not a cube")
    spectrum = with_noise(spectrum, arguments.noise, file, arguments)
    spectrum = _in_air(spectrum) if arguments.air else spectrum
    region = options.make_region(arguments, spectrum.spectral_axis)
    remark = describe_weights(spectrum, arguments.noise, file)
    if arguments.tau:
        spectrum = options.to_optical_depth(spectrum, settings, region)
    return spectrum, region, remark


def _fit_spectrum(
    file: str, arguments: argparse.Namespace, settings: Any, reading: Any
) -> tuple[Any, str]:
    from .. import decompose

    spectrum, region, remark = _open_spectrum(file, arguments, settings, reading)
    return decompose(spectrum, settings, region=region), remark


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs distributed: pip install distributed") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def _fit_cube(
    file: str, arguments: argparse.Namespace, settings: Any, reading: Any
) -> tuple[Any, str]:
    from .. import decompose_cube

    cube, region, noise = _open_cube(file, arguments, reading)
    fit = _run_cubes(
        partial(decompose_cube, cube, settings, region=region, noise=noise), file, arguments
    )
    return fit, describe_weights(cube, arguments.noise, file)


def _fit_together(
    files: list[str], arguments: argparse.Namespace, settings: Any, reading: Any
) -> tuple[Any, str]:
    from .. import decompose_together
    from ..io._read import holds_cube

    keys = [str(path_for(NAME, file)) for file in files]
    keys = (
        keys
        if len({key.lower() for key in keys}) == len(keys)
        else list(map(str, range(len(keys))))
    )
    species = arguments.species and [name for each in arguments.species for name in each.split(",")]
    cubes = holds_cube(files[0], arguments.hdu, arguments.row)
    opened = [
        _open_cube(file, arguments, reading)
        if cubes
        else _open_spectrum(file, arguments, settings, reading)
        for file in files
    ]
    data, regions, extras = (
        dict(zip(keys, part, strict=True)) for part in zip(*opened, strict=True)
    )
    call = partial(decompose_together, data, settings, species=species, region=regions)
    return _run_cubes(partial(call, noise=extras), files[0], arguments) if cubes else call(), ""


def _open_cube(file: str, arguments: argparse.Namespace, reading: Any) -> tuple[Any, Any, Any]:
    """Return a file's cube, its region and its noise."""
    from .. import read_cube

    cube = read_cube(file, **reading)
    _refuse(arguments, _SPECTRUM_ONLY, "a cube, not one spectrum")
    if arguments.air:
        _check_wavelengths(cube.spectral_axis)
        cube.meta["medium"] = "air"
    noise = read_noise(arguments.noise, file, cube, arguments)
    return cube, options.make_region(arguments, cube.spectral_axis), noise


def _run_cubes(decompose: Callable[..., Any], file: str, arguments: argparse.Namespace) -> Any:
    with ExitStack() as stack:
        address = arguments.scheduler
        client = stack.enter_context(_connect(address)) if address else None
        fit = decompose(
            neighbors=False if arguments.no_neighbors else None,
            workers=arguments.workers,
            client=client,
            checkpoint=path_for(arguments.checkpoint, file),
        )
        return fit.link(workers=arguments.workers, client=client) if arguments.link else fit


def run(arguments: argparse.Namespace) -> int:
    """Decompose each file."""
    from ..io._read import holds_cube

    settings, reading = options.make_settings(arguments), options.reading_options(arguments)
    files, noises = arguments.files, [noise_file(arguments.noise, f) for f in arguments.files]
    together = bool(arguments.together or arguments.species)
    # Files that are fitted together give one result, which takes the name of the first.
    arguments.files = files[:1] if together else files
    check_distinct("--checkpoint", arguments.checkpoint, arguments.files, files)
    if together:
        return for_each_file(
            arguments, lambda _: _fit_together(files, arguments, settings, reading), files + noises
        )

    def job(file: str) -> tuple[Any, str]:
        fit = _fit_cube if holds_cube(file, arguments.hdu, arguments.row) else _fit_spectrum
        return fit(file, arguments, settings, reading)

    return for_each_file(arguments, job, noises)
