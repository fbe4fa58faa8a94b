"""``specutils-agd view``: explore the stored result of a cube."""

import argparse
from typing import Any

_EXAMPLES = """\
examples:
  specutils-agd view cube-result.fits
  specutils-agd view survey.agd

Choose a map from the list, and a pixel with a click or the arrow keys.
A click on the spectrum maps that channel; the keys , and . step through them."""


def add_parser(commands: Any) -> None:
    """Add the command and its options."""
    summary = "explore a cube's result in a window"
    parser = commands.add_parser(
        "view", help=summary, description=f"{summary.capitalize()}.", epilog=_EXAMPLES
    )
    parser.set_defaults(run=run)
    parser.add_argument(
        "result", metavar="RESULT", help="a FITS file or checkpoint that 'fit' wrote"
    )


def run(arguments: argparse.Namespace) -> int:
    """Open the window."""
    from .. import CubeDecomposition, read_result
    from .._plot.common import plt
    from .._plot.explore import has_screen

    result = read_result(arguments.result)
    if not isinstance(result, CubeDecomposition):
        raise ValueError(f"{arguments.result} is not the result of a cube; draw it with 'plot'")
    if not has_screen():
        raise ValueError("there is no display to open a window on; save a figure with 'plot -o'")
    plt.close(result.explore())  # it returns when the user has done
    return 0
