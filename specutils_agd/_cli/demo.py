"""``specutils-agd demo``: decompose a simulated 21 cm absorption spectrum."""

import argparse
from importlib.util import find_spec
from typing import Any

from .outputs import add_plot_option

# Peak optical depth, velocity and FWHM in km/s: three cold clouds and a warm one.
_CLOUDS = ((0.25, -14.0, 3.0), (1.2, -2.0, 2.5), (0.06, 0.0, 18.0), (0.5, 1.5, 3.5))
_NOISE = 0.003
_DEFAULT_FIGURE = "specutils-agd-demo.png"


def add_parser(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "demo",
        help="decompose a simulated spectrum, and compare with the truth",
        description="Decompose a simulated 21 cm absorption spectrum, and compare with the truth.\n"
        f"With matplotlib, the figure is saved as {_DEFAULT_FIGURE}, unless that exists.",
        epilog="examples:\n  specutils-agd demo\n  specutils-agd demo --plot demo.pdf",
    )
    parser.set_defaults(run=run)
    add_plot_option(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")


def _observe() -> Any:
    """Return I/I0 with noise."""
    import astropy.units as u
    import numpy as np
    from specutils import Spectrum

    velocity = np.arange(-50, 50, 0.2)
    tau = sum(peak * 0.5 ** (2 * (velocity - v) / fwhm) ** 2 for peak, v, fwhm in _CLOUDS)
    ratio = np.exp(-tau) + np.random.default_rng(21).normal(0, _NOISE, velocity.size)
    return Spectrum(flux=ratio * u.one, spectral_axis=velocity * u.km / u.s)


def _comparison(found: Any) -> str:
    """Tabulate each component beside the true cloud that is most like it."""
    from .._records.tables import as_text, shown_table

    def unlikeness(cloud: tuple[float, ...], row: Any) -> float:
        return abs(cloud[1] - row["mean"].value) + abs(cloud[2] - row["fwhm"].value)

    nearest = [min(_CLOUDS, key=lambda cloud: unlikeness(cloud, row)) for row in found]
    truth = ["true: tau   mean   fwhm", "-" * 23]
    truth += [f"{peak:9.2f} {v:6.1f} {fwhm:6.1f}" for peak, v, fwhm in nearest]
    fitted = as_text([shown_table(found, ("amplitude", "mean", "fwhm"))]).splitlines()
    return "\n".join(f"{left}  |  {right}" for left, right in zip(truth, fitted, strict=True))


def run(arguments: argparse.Namespace) -> int:
    """Simulate, decompose, print and plot."""
    from .. import decompose, optical_depth

    result = decompose(optical_depth(_observe()))
    print(f"Simulated 21 cm absorption: {len(_CLOUDS)} clouds, and noise of {_NOISE} in I/I0.")
    print(f"decompose(optical_depth(spectrum)) found {len(result)} components:\n")
    print(_comparison(result.components), end="\n\n", flush=True)
    if arguments.plot is None and find_spec("matplotlib") is None:
        print("Install matplotlib to get a figure too.")
        return 0

    from .._plot.common import check_figure, deliver_figure

    path = _DEFAULT_FIGURE if arguments.plot is None else arguments.plot
    try:
        check_figure(path, arguments.overwrite)
    except OSError as error:
        if arguments.plot is not None:
            raise
        # Nobody asked for this file, so a second run is no failure.
        print(f"No figure: {error}.")
        return 0
    deliver_figure(result.plot(), path, arguments.overwrite)
    if path:
        print(f"The figure is in {path}.")
    return 0
