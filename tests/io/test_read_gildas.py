"""GILDAS cubes in the second version of the format."""

import struct

import numpy as np
import pytest
from files import C, line_cube, noted
from numpy.testing import assert_allclose, assert_array_equal

from specutils_agd import read_cube

REST = 230538.0
STEP = np.radians(1.0)


def lmv(path, data, spectral=("VELOCITY", 9000.0, 0.5), projection=3, order="<"):
    """Write pixels of one degree about RA 50, Dec 60, which lies at x = 1 and y = 0."""
    header = bytearray(1024)
    fields = {
        0: ("12s i q i", f"GILDAS{order}IMAGE".encode(), -11, 1, 2),
        80: ("3q", *data.shape[::-1]),
        144: ("2f", -1000, 0),
        192: ("9d", 1, STEP, -STEP, 1, 0, STEP, 1, *spectral[1:]),
        368: ("12s" * 4, b"K (Tmb)", b"RA", b"DEC", spectral[0].encode()),
        576: ("f 2i 3d i", 2000, 9, 0, np.radians(50), np.radians(60), 0, projection),
        624: ("2i 3d 3f i 12s i", 14, 0, 0, 0, REST, 0.5, 9000, 0, 3, b"CO", 1),
    }
    for offset, (form, *values) in fields.items():
        struct.pack_into(order + form, header, offset, *values)
    path.write_bytes(header + data.astype(f"{order}f4").tobytes())
    return path


@pytest.mark.parametrize("order", "<>")
def test_values_and_blanks(tmp_path, order):
    data = line_cube().astype("f4")
    data[3, 1, 2] = -1000
    cube, _ = noted(read_cube, lmv(tmp_path / "a.lmv", data, order=order))
    assert_array_equal(cube.unitless_filled_data[:], np.where(data == -1000, np.nan, data))
    assert (cube.unit, cube.wcs.wcs.specsys) == ("K", "LSRK")


@pytest.mark.parametrize(
    ("projection", "angle"),
    [(1, np.arctan), (2, np.arcsin), (3, float), (4, lambda r: 2 * np.arctan(r / 2)), (7, float)],
)
def test_projections(tmp_path, projection, angle):
    path = lmv(tmp_path / "a.lmv", line_cube((11, 3)), projection=projection)
    sky = noted(read_cube, path)[0].wcs.celestial
    assert_allclose(sky.wcs_pix2world(1, 10, 0), [50, 60 + np.degrees(angle(10 * STEP))])
    # A degree on the sky is two of right ascension here.
    assert_allclose(sky.wcs_pix2world(2, 0, 0)[0], 48, atol=2e-3)


@pytest.mark.parametrize(
    "spectral", [("VELOCITY", 9000, 0.5), ("FREQUENCY", REST, -0.5 * REST / C)]
)
def test_velocities_are_radio(tmp_path, spectral):
    path, velocity = lmv(tmp_path / "a.lmv", line_cube(), spectral), 9000 + 0.5 * np.arange(64)
    assert_allclose(noted(read_cube, path, axis_unit="km/s")[0].spectral_axis.value, velocity)
    found = noted(read_cube, path, axis_unit="MHz")[0].spectral_axis.value
    assert_allclose(found, REST * (1 - velocity / C))


def test_a_truncated_cube_is_refused(tmp_path):
    path = lmv(tmp_path / "a.lmv", line_cube())
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(OSError, match="truncated"):
        read_cube(path)
