"""``specutils-agd plot``: draw a stored result."""

import argparse
from typing import Any

from . import options
from .outputs import check_distinct

_EXAMPLES = """\
examples:
  specutils-agd plot result.fits
  specutils-agd plot result.fits --guesses -o figure.pdf
  specutils-agd plot cube-result.fits --pixel 12 10"""


def add_parser(commands: Any) -> None:
    """Add the command and its options."""
    summary = "draw a stored result"
    parser = commands.add_parser(
        "plot", help=summary, description=f"{summary.capitalize()}.", epilog=_EXAMPLES
    )
    parser.set_defaults(run=run)
    parser.add_argument("result", metavar="RESULT", help="a FITS file that 'fit' or 'joint' wrote")
    parser.add_argument(
        "--pixel", nargs=2, type=int, metavar=("X", "Y"), help="one spectrum of a cube, from 0"
    )
    parser.add_argument("--row", type=int, help="one spectrum of a stack, from 0")
    parser.add_argument(
        "--range",
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="show only this part of a spectrum, in the axis's unit unless one is given",
    )
    parser.add_argument("--title", help="a spectrum's title in place of the summary; '' for none")
    parser.add_argument("--guesses", action="store_true", help="add a spectrum's guesses")
    parser.add_argument("--derivatives", action="store_true", help="add a spectrum's derivatives")
    parser.add_argument(
        "-o", "--output", metavar="PATH", help="save the figure (.png, .pdf, .svg), not show it"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")


def run(arguments: argparse.Namespace) -> int:
    """Draw the result."""
    from .. import Decomposition, read_result
    from .._plot.common import check_figure, deliver_figure

    check_distinct("-o", arguments.output, [arguments.result], [arguments.result])
    check_figure(arguments.output, arguments.overwrite, "-o")
    result = read_result(arguments.result)
    if arguments.pixel:
        if not hasattr(result, "maps"):
            raise ValueError(f"{arguments.result} is not the result of a cube; leave out --pixel")
        try:
            result = result[tuple(arguments.pixel[::-1])]
        except IndexError as error:
            raise ValueError(f"--pixel is not in the cube: {error}") from error
    if arguments.row is not None:
        try:
            result = result[arguments.row,]
        except (IndexError, TypeError) as error:
            raise ValueError(
                "--row needs the result of a stack, and one of its rows; for a cube use --pixel"
            ) from error
    extras: dict[str, Any] = {
        name: True for name in ("guesses", "derivatives") if getattr(arguments, name)
    }
    if extras and not isinstance(result, Decomposition):
        raise ValueError("--guesses and --derivatives need one spectrum, or a cube's --pixel")
    if (arguments.range or arguments.title is not None) and hasattr(result, "maps"):
        flag = "--range" if arguments.range else "--title"
        raise ValueError(f"{flag} needs one spectrum, or a cube's --pixel")
    if arguments.range:
        extras["region"] = options.make_region(arguments, options.region_axis(result))
    if arguments.title is not None:
        extras["title"] = arguments.title
    deliver_figure(result.plot(**extras), arguments.output, arguments.overwrite)
    return 0
