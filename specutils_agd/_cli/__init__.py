"""The ``specutils-agd`` command.

Each subcommand is a module with ``add_parser(commands)`` and ``run(arguments)``. All import only
the standard library at the top, so that ``--help`` answers at once.
"""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from . import demo, fit, joint, measure, plot, train, view
from .messages import PROGRAM, one_line_warnings, report_error

_EXAMPLES = """\
examples:
  specutils-agd demo
  specutils-agd fit spectrum.fits -o result.fits
  specutils-agd plot result.fits

Each command has its own --help."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        options.update(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter)
        super().__init__(**options)
        # Before Python 3.14, argparse takes -1e4 and -50km/s for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}; see '{self.prog} --help'\n")


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="Decompose spectra and spectral cubes into their lines.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="store_true", help="name the version and the kernels")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for module in (demo, fit, joint, train, measure, plot, view):
        module.add_parser(commands)
    return parser


def _dispatch(argv: Sequence[str] | None) -> int:
    parser = _make_parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        # The options are listed in the help of the command, not of the program.
        parser.prog += f" {arguments.command}" * bool(arguments.command)
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if arguments.version:
        from .._solver.builds import chosen

        print(f"{PROGRAM} {__version__} (kernels: {chosen()})")
        return 0
    if "run" not in arguments:
        parser.error("name a command, such as demo or fit")
    with one_line_warnings():
        return arguments.run(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    # None if the shell closed it.
    stdout = sys.stdout or io.StringIO()
    if hasattr(stdout, "reconfigure"):
        # A file's name may hold letters that the terminal's encoding lacks.
        stdout.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(argv)
        stdout.flush()
    except KeyboardInterrupt as error:
        report_error(error)
        return 130
    except Exception as error:
        report_error(error)
        status = 1
        try:
            stdout.flush()
        except OSError:
            # Python would try again on leaving, and print a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stdout.fileno())
    return status
