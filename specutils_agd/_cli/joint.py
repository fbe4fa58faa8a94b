"""``specutils-agd joint``: fit 21 cm absorption and emission together."""

import argparse
import re
from typing import Any

from . import options
from .noise import add_noise_option, describe_weights, noise_file, with_noise
from .outputs import add_output_options, for_each_file, path_for

_EXAMPLES = """\
examples:
  specutils-agd joint tau.fits --emission tb.fits -o result.fits --plot result.png
  specutils-agd joint pair.txt --columns 1,2 --tau --emission-columns 1,3
  specutils-agd joint tau/*.fits --emission 'tb/{name}.fits' -o '{name}.ecsv'"""


def add_parser(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "joint",
        help="fit 21 cm absorption and emission together",
        description="Fit 21 cm absorption and emission, for spin temperatures and columns.",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=run)
    parser.add_argument("files", nargs="+", metavar="FILE", help="the optical depth, or I/I0")

    group = parser.add_argument_group("reading")
    group.add_argument("--emission", metavar="PATH", help="the emission, if it is not in FILE")
    for flag, kind in (("--columns", "absorption"), ("--emission-columns", "emission")):
        group.add_argument(flag, metavar="AXIS,FLUX[,ERROR]", help=f"the columns of the {kind}")
    group.add_argument(
        "--flux-unit", metavar="UNIT", help="the emission's unit if it has none; else convert"
    )
    options.add_file_options(group)
    group.add_argument("--emission-row", type=int, metavar="ROW", help="if it is not --row")
    group.add_argument("--emission-hdu", metavar="HDU", help="if it is not --hdu")
    options.add_range_option(group)
    add_noise_option(group, of=" of the absorption")
    add_noise_option(group, "--emission-noise", " of the emission")

    group = parser.add_argument_group("fitting")
    options.add_settings_options(group)
    group.add_argument(
        "--background", type=float, metavar="K", help="the sky behind the gas; by default 2.73"
    )
    group.add_argument(
        "--max-shift",
        type=float,
        metavar="KM/S",
        help="how far an absorber may move in the emission; by default 0.5",
    )
    group.add_argument(
        "--max-width-change",
        type=float,
        metavar="FRACTION",
        help="how much its width may change; by default 0.1",
    )
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Fit each pair."""
    own = {name: getattr(arguments, f"emission_{name}") for name in ("columns", "row", "hdu")}
    own = {name: value for name, value in own.items() if value is not None}
    if not (arguments.emission or own):
        raise ValueError("say where the emission is, with --emission or --emission-columns")

    from .. import decompose_joint, read_spectrum

    settings, reading = options.make_settings(arguments), options.reading_options(arguments)
    limits = options.given(arguments, ("background", "max_shift", "max_width_change"))
    emissions = {file: path_for(arguments.emission, file) or file for file in arguments.files}
    if len(set(emissions.values())) < len(emissions):
        raise ValueError("several files would share one --emission; put {name} in its path")
    noises = {"absorption": arguments.noise, "emission": arguments.emission_noise}
    others = [noise_file(noise, file) for noise in noises.values() for file in arguments.files]

    def job(file: str) -> tuple[Any, str]:
        shared = reading | {"row": arguments.row}
        absorption = read_spectrum(file, columns=arguments.columns, **shared | {"flux_unit": None})
        try:
            emission = read_spectrum(emissions[file], **shared | own)
        except ValueError as error:
            raise ValueError(re.sub("--(columns|row|hdu)", r"--emission-\1", str(error))) from error
        remarks = []
        for (name, noise), data in zip(noises.items(), (absorption, emission), strict=True):
            if remark := describe_weights(with_noise(data, noise, file, arguments), noise, file):
                remarks.append(f"{name}: {remark}")
        region = options.make_region(arguments, absorption.spectral_axis)
        if arguments.tau:
            from .._core.preparing import to_optical_depth

            absorption = to_optical_depth(absorption, settings, region)
        result = decompose_joint(absorption, emission, settings, region=region, **limits)
        return result, "\n".join(remarks)

    return for_each_file(arguments, job, [*emissions.values(), *others])
