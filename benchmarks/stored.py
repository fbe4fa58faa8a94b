"""Results that stay on disk: their memory against their size, and the viewer's answer to a click.

    python benchmarks/stored.py [memory] [click] [--small] [--write]

The cubes have 32 channels and one line, so that results outweigh data. Memory is measured as Linux
reports it. ``--small`` makes every cube a tenth of the size.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import run_python, show, write_cube

from specutils_agd import decompose_cube, read_cube, read_result

# Each takes the cube, the checkpoint and an output.
USES = {
    "``fit --checkpoint -o``": """
from specutils_agd._cli import main
sys.exit(main(["fit", sys.argv[1], "--checkpoint", sys.argv[2], "-o", sys.argv[3] + ".fits"]))
""",
    "``read_result``, then a map, a pixel, ``measure`` and Parquet": """
from specutils_agd import read_result
fit = read_result(sys.argv[2])
print(fit.maps["mean"].shape, len(fit[7, 7]), fit.measure()["w50"].shape)
fit.write(sys.argv[3] + ".parquet")
""",
}


def short_cube(folder, spectra):
    channel, y, x = np.ogrid[:32, :50, :50]
    tile = (1 + y / 50) * np.exp(-0.5 * ((channel - 14 - x / 12) / 2) ** 2)
    write_cube(folder / f"{spectra}.fits", tile, spectra // 500, 500)
    return folder / f"{spectra}.fits"


def memory(folder, scale):
    sizes = 4000 * scale, 40000 * scale
    cubes, lines = [short_cube(folder, spectra) for spectra in sizes], []
    for name, code in USES.items():
        few, many = (
            run_python(f"import sys{code}", cube, f"{cube}.agd", f"{cube}-out")[1] for cube in cubes
        )
        lines.append([name, f"{few:.0f}", f"{many:.0f}", f"{many / few:.2f}"])
    return ["Use", *(f"MB at {spectra:,} spectra" for spectra in sizes), "Ratio"], lines


def click(folder, scale):
    import matplotlib
    from matplotlib.backend_bases import MouseEvent

    matplotlib.use("agg")
    spectra, stored = 100000 * scale, folder / "click.agd"
    decompose_cube(read_cube(short_cube(folder, spectra)), neighbors=False, checkpoint=stored)
    start = time.perf_counter()
    figure = read_result(stored).explore()
    figure.canvas.draw()
    opening, sky, delays = time.perf_counter() - start, figure.subfigs[0].axes[0], []
    for place in np.random.default_rng(0).uniform(0.01, 0.99, (60, 2)):
        event = MouseEvent("button_press_event", figure.canvas, *sky.transAxes.transform(place), 1)
        start = time.perf_counter()
        figure.canvas.callbacks.process(event.name, event)
        delays.append(time.perf_counter() - start)
    header = ["Spectra", "Opening, s", "A click: median, ms", "90th percentile, ms"]
    return header, [
        [
            f"{spectra:,}",
            f"{opening:.1f}",
            *(f"{1e3 * t:.0f}" for t in np.percentile(delays, [50, 90])),
        ]
    ]


if __name__ == "__main__":
    asked = [part for part in (memory, click) if part.__name__ in sys.argv]
    for part in asked or (memory, click):
        with tempfile.TemporaryDirectory() as name:
            table = part(Path(name), 1 if "--small" in sys.argv else 10)
        show(f"stored_{part.__name__}", *table, "--write" in sys.argv)
