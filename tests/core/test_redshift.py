"""The redshift of a source."""

import astropy.units as u
import numpy as np
import pytest
from synthetic import KMS, X, profile, spectrum, white
from testbed.line_oracle import FWHM, LIGHT

from specutils_agd import decompose, decompose_cube

HALPHA = 6564.61
W = np.arange(6800, 7700, 1.0)


def line(z, height, fwhm):
    centre = HALPHA * (1 + z)
    return profile(W, height, centre, centre * fwhm / (FWHM * LIGHT))


def optical(flux):
    return spectrum(flux, W, u.Jy, u.AA, rest_value=HALPHA * u.AA, velocity_convention="optical")


@pytest.mark.parametrize(
    "other",
    [line(0.103, 30, 4000), line(0.099, 15, 900), line(0.05, 20, 200)],
    ids=["broad line", "wind", "another source"],
)
def test_it_is_that_of_the_narrow_lines_of_the_clearest_source(other):
    result = decompose(optical(line(0.1, 60, 250) + other + white(W.size)))
    assert len(result) == 2
    assert abs(result.redshift - 0.1) < 3 * result.redshift_error < 4e-5


def test_its_error_is_its_scatter_also_for_a_blend():
    flux = line(0.1, 30, 200) + line(0.1009, 20, 200) + white((200, W.size))
    summary = decompose_cube(optical(flux)).summary
    pulls = (summary["redshift"] - (0.1 + 0.0009 * 0.4)) / summary["redshift_error"]
    assert abs(pulls.mean()) < 0.25 and 0.85 < pulls.std() < 1.15


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
@pytest.mark.parametrize("rest", [None, 1.42 * u.GHz])
def test_velocities_give_it_by_their_convention(convention, rest):
    flux = profile(X, 1, 0, 2) + 0.01 * white(X.size)
    frame = {"rest_value": rest, "velocity_convention": convention}
    frame = frame if rest is not None else {"meta": {"velocity_convention": convention}}
    seen = (9000 * KMS).to(u.GHz, getattr(u, f"doppler_{convention}")(1 * u.GHz))
    result = decompose(spectrum(flux, X + 9000, **frame))
    assert result.redshift.value == pytest.approx(1 / seen.value - 1, abs=2e-7)


def test_it_is_nan_without_a_source_or_a_known_line():
    for data in (optical(white(W.size)), spectrum(line(0.1, 60, 250), W, axis_unit=u.AA)):
        result = decompose(data)
        assert np.isnan(result.redshift) and np.isnan(result.redshift_error)
    assert "redshift" not in decompose_cube(spectrum(white((2, X.size)))).summary.colnames
