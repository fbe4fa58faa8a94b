"""``specutils-agd train``: learn settings for ``fit --settings``."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import options
from .outputs import add_plot_option, check_distinct

_DESCRIPTION = """\
Learn settings for 'fit --settings'.

With --truth, it learns from your fits of the files. Otherwise it learns from spectra that it
simulates, with the files' axis and noise and with their own components or those of --catalog.
A table has the columns amplitude, mean and stddev (or fwhm); what 'fit -o' writes will do.
Columns are in the files' units, unless they state their own, as in 'mean [km/s]'."""
_EXAMPLES = """\
examples:
  specutils-agd train a.fits b.fits --truth a.csv b.csv -o survey.json
  specutils-agd train cube.fits -o survey.json --plot training.png
  specutils-agd train a.txt --tau --catalog lines.ecsv --paper --log-alpha 1.3 3 -o survey.json"""


def add_parser(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "train", help="learn settings for a survey", description=_DESCRIPTION, epilog=_EXAMPLES
    )
    parser.set_defaults(run=run)
    parser.add_argument("files", nargs="+", metavar="FILE", help="spectra, or one cube")

    group = parser.add_argument_group("reading")
    options.add_reading_options(group)
    options.add_range_option(group)

    group = parser.add_argument_group("training set")
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--truth",
        nargs="+",
        metavar="TABLE",
        help="a table for each file; or one whose 'spectrum' column counts the files, or the "
        "pixels of a cube row by row, from 0",
    )
    source.add_argument("--catalog", metavar="TABLE", help="components to simulate from")
    group.add_argument(
        "--n-spectra", type=int, default=200, metavar="N", help="how many to simulate (200)"
    )
    group.add_argument("--seed", type=int, default=0, help="of the simulation and hold-out (0)")

    group = parser.add_argument_group("where to start")
    group.add_argument("--paper", action="store_true", help="train the published algorithm")
    group.add_argument(
        "--log-alpha", nargs="+", type=float, metavar="VALUE", help="one for each phase"
    )
    options.add_settings_options(group)
    options.add_line_options(group)

    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", required=True, metavar="JSON", help="the trained settings")
    add_plot_option(group)
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")


def _read_data(arguments: argparse.Namespace, settings: Any) -> tuple[Any, Any]:
    """Return a cube or a list of spectra, cut to the region that is returned with them."""
    from .. import read_cube, read_spectrum
    from .._training.ranges import cut_cube, cut_spectrum
    from ..io._read import holds_cube

    files, reading = arguments.files, options.reading_options(arguments)
    choices = options.given(arguments, ("columns", "row"))
    if holds_cube(files[0], arguments.hdu, arguments.row):
        if len(files) > 1 or arguments.tau or choices:
            raise ValueError(
                f"{files[0]} is a cube; give it alone, with no --tau, --columns or --row"
            )
        cube = read_cube(files[0], **reading)
        region = options.make_region(arguments, cube.spectral_axis)
        return cube if region is None else cut_cube(cube, region), region
    spectra = [read_spectrum(file, **choices, **reading) for file in files]
    if (region := options.make_region(arguments, spectra[0].spectral_axis)) is not None:
        spectra = [cut_spectrum(spectrum, region) for spectrum in spectra]
    if arguments.tau:
        from .._core.preparing import to_optical_depth

        spectra = [to_optical_depth(spectrum, settings, None) for spectrum in spectra]
    return spectra, region


def _fitted_set(data: Any, tables: list[Any]) -> Any:
    """Pair spectra with the user's fits; of a cube, only the pixels that these list."""
    import numpy as np

    from .. import TrainingSet
    from .._training.catalogs import owners

    if isinstance(data, list):
        return TrainingSet(data, tables[0] if len(tables) == 1 else tables)
    (table, *others), (_, height, width) = tables, data.shape
    index = owners(table, "--truth")
    if others or index is None or index.max(initial=0) >= height * width:
        raise ValueError(
            "for a cube, --truth must be one table whose spectrum column is "
            f"y * {width} + x, up to {height * width - 1}"
        )
    pixels, table["spectrum"] = np.unique(index, return_inverse=True)
    return TrainingSet([data[:, pixel // width, pixel % width] for pixel in pixels], table)


def _initial_settings(arguments: argparse.Namespace) -> Any:
    from .. import Settings

    if arguments.paper and (arguments.settings or arguments.penalty is not None):
        raise ValueError("--paper has settings of its own; leave out --settings and --penalty")
    settings = options.make_settings(arguments, Settings.paper() if arguments.paper else None)
    return replace(settings, **options.given(arguments, ("log_alpha",)))


def run(arguments: argparse.Namespace) -> int:
    """Train, and write the settings."""
    from .. import train
    from .._atomic import check_target
    from .._settings import check_integer
    from .._training.catalogs import read_catalog
    from .._training.imitation import imitate
    from .._training.ranges import cut_table

    named = arguments.truth or [arguments.catalog] * bool(arguments.catalog)
    for flag, path in (("--output", arguments.output), ("--plot", arguments.plot)):
        inputs = [*arguments.files, *named, *options.setting_files(arguments)]
        check_distinct(flag, path, arguments.files[:1], inputs)
    if arguments.plot and Path(arguments.plot) == Path(arguments.output):
        raise ValueError("--plot and --output name the same file")
    check_target(arguments.output, arguments.overwrite)
    if arguments.plot is not None:
        from .._plot.common import check_figure, deliver_figure

        check_figure(arguments.plot, arguments.overwrite)
    check_integer("--n-spectra", arguments.n_spectra, 1)
    check_integer("--seed", arguments.seed, 0)
    settings = _initial_settings(arguments)

    tables = [read_catalog(file) for file in named]
    data, region = _read_data(arguments, settings)
    if region is not None:
        example = data[0] if isinstance(data, list) else data
        tables = [cut_table(t, example, region, n) for t, n in zip(tables, named, strict=True)]
    if arguments.truth:
        known = _fitted_set(data, tables)
    else:
        catalog, drawing = (
            tables[0] if tables else None,
            options.given(arguments, ("n_spectra", "seed")),
        )
        known = imitate(data, settings, catalog, absorption=bool(arguments.tau), **drawing)
    training = train(known, settings, seed=arguments.seed)
    training.settings.write(arguments.output, overwrite=arguments.overwrite)
    print(known, training, sep="\n", flush=True)
    if arguments.plot is not None:
        deliver_figure(training.plot(), arguments.plot, arguments.overwrite)
    return 0
