"""``specutils-agd fit``: decompose spectra and cubes."""

import argparse
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from . import options
from .messages import report_error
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
  specutils-agd fit spec-*.fits --auto --multiplet nebular -o all.fits --lines all.csv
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

    group = parser.add_argument_group("cubes and catalogues")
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
    group = add_output_options(parser)
    group.add_argument(
        "--summary", metavar="PATH", help="write a row for each spectrum (.ecsv, .csv, .fits)"
    )
    group.add_argument(
        "--lines",
        nargs="?",
        const="",
        metavar="PATH",
        help="write the lines (.ecsv, .csv, .parquet, .fits, .tex); with no path, print them",
    )


def _refuse(arguments: argparse.Namespace, names: tuple[str, ...], kind: str) -> None:
    if wrong := options.given(arguments, names):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in wrong)
        raise ValueError(f"this is {kind}; leave out {flags}")


def _open_spectrum(
    file: str, arguments: argparse.Namespace, settings: Any, reading: Any
) -> tuple[Any, Any, str]:
    """Return a file's spectrum, its region, and a remark on its weights."""
    from .. import read_spectrum
    from .._core.preparing import marked_as_air, to_optical_depth

    spectrum = read_spectrum(file, columns=arguments.columns, row=arguments.row, **reading)
    # --workers only limits the threads, which one spectrum obeys anyway.
    _refuse(arguments, (*_CUBE_ONLY[1:], "summary"), "one spectrum, not a cube")
    spectrum = with_noise(spectrum, arguments.noise, file, arguments)
    spectrum = marked_as_air(spectrum) if arguments.air else spectrum
    region = options.make_region(arguments, spectrum.spectral_axis)
    remark = describe_weights(spectrum, arguments.noise, file)
    if arguments.tau:
        spectrum = to_optical_depth(spectrum, settings, region)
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
    from .._core.preparing import check_wavelengths

    cube = read_cube(file, **reading)
    _refuse(arguments, _SPECTRUM_ONLY, "a cube, not one spectrum")
    if arguments.air:
        check_wavelengths(cube.spectral_axis)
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


def _is_catalogue(arguments: argparse.Namespace) -> bool:
    """Tell whether the files are spectra that give one result."""
    from ..io._read import holds_cube

    paths = options.given(arguments, ("output", "lines", "checkpoint")).values()
    shared = arguments.scheduler or any(path and NAME not in path for path in paths)
    if not (arguments.summary or (shared and len(arguments.files) > 1)):
        return False
    for file in arguments.files:
        with suppress(OSError, ValueError):  # it will be reported with the others
            if Path(file).exists():
                return not holds_cube(file, arguments.hdu, arguments.row)
    return True


def _fit_catalogue(arguments: argparse.Namespace, settings: Any, reading: Any, noises: Any) -> int:
    """Fit the files as one list. Paths with a file's name in them are still written for each."""
    from .._core.writable import record_of
    from .._cube.engine import Engine
    from .._cube.lists import Entries, decompose_list
    from .._cube.lists.decompose import failures

    _refuse(arguments, ("no_neighbors", "link"), "a list of spectra, not a cube")
    files, paths = arguments.files, options.given(arguments, ("output", "plot", "lines"))
    own = {name: path for name, path in paths.items() if NAME in path}
    if any(NAME in (path or "") for path in (arguments.summary, arguments.checkpoint)):
        raise ValueError(f"--summary and --checkpoint serve all the spectra; leave out {NAME}")
    for name, path in own.items():
        check_distinct(f"--{name}", path, files, [*files, *noises])
    rms = None if not arguments.noise or noises[0] else options.quantity(arguments.noise, "--noise")
    noise = [os.path.abspath(path) for path in noises] if noises[0] else rms
    reading = reading | options.given(arguments, ("columns", "row", "air", "tau"))
    region = arguments.range and options.Ranges(arguments.range)
    entries, results = Entries(files, settings, {}, noise, region, reading), []

    def job(_: str) -> tuple[Any, str]:
        with ExitStack() as stack:
            address = arguments.scheduler
            engine = Engine(arguments.workers, address and stack.enter_context(_connect(address)))
            results.append(decompose_list(entries, engine, None, arguments.checkpoint, None))
        for name, reason in failures(record_of(results[0])):
            report_error(ValueError(reason), name)
        return results[0], ""

    whole = argparse.Namespace(**vars(arguments) | dict.fromkeys(own) | {"files": [""]})
    if for_each_file(whole, job, files + noises):
        return 1
    failed = {name for name, _ in failures(record_of(results[0]))}
    fitted = [file for file in files if file not in failed]
    each = vars(arguments) | dict.fromkeys([*paths, "summary"]) | own | {"files": fitted}
    status = own and for_each_file(argparse.Namespace(**each), lambda file: (results[0][file], ""))
    return int(bool(status or failed))


def run(arguments: argparse.Namespace) -> int:
    """Decompose each file."""
    from ..io._read import holds_cube

    settings, reading = options.make_settings(arguments), options.reading_options(arguments)
    files, noises = arguments.files, [noise_file(arguments.noise, f) for f in arguments.files]
    together = bool(arguments.together or arguments.species)
    if not together and _is_catalogue(arguments):
        return _fit_catalogue(arguments, settings, reading, noises)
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
