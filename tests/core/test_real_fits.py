"""Decompositions of real, flawed spectra, against pipelines, published fits and direct sums."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter
from specutils import SpectralRegion
from synthetic import KMS, rows, spectrum
from testbed import humans

from specutils_agd import Settings, decompose, decompose_cube, read_cube, read_spectrum

pytestmark = pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")
GALAXY = "optical/spec-0266-51602-0107.fits"
HALPHA, HALPHA_FLUX = 7372.8, 573  # from the survey's pipeline


def area_within(result, low, high):
    table = result.components
    return table["area"].value[(table["mean"].value > low) & (table["mean"].value < high)].sum()


def test_the_human_fits_of_21_sponge(data_dir):
    lines = humans.sponge()
    figures = humans.compare(
        [rows(decompose(spectrum(s.tau, s.x), noise=s.error)) for s in lines], lines
    )
    assert figures["f_score"] > 0.79
    assert abs(figures["delta_n"]) < 1.6  # people stop before the best fit is reached


def test_h_alpha_in_a_window_of_any_width(data_dir):
    data = read_spectrum(data_dir / GALAXY)
    for half in range(30, 121, 3):
        region = SpectralRegion((HALPHA - half) * u.AA, (HALPHA + half) * u.AA)
        result = decompose(data, baseline=1, region=region)
        assert area_within(result, HALPHA - 9, HALPHA + 9) == pytest.approx(HALPHA_FLUX, rel=0.15)


@pytest.mark.parametrize("baseline", [None, 1, 3])
def test_arecibo_has_no_lines_where_no_gas_is(data_dir, baseline):
    false = 0
    for name in ("3C105", "3C131", "3C207", "3C236", "3C274.1", "3C315", "3C454.3", "3C98"):
        x, ratio = np.loadtxt(data_dir / f"millennium/spectra/{name}.txt", usecols=(0, 1)).T
        mean = rows(decompose(spectrum(1 - ratio, x), baseline=baseline))[:, 1]
        false += np.sum((mean < -108) | (mean > 83))
    assert false <= 2


@pytest.mark.parametrize(
    ("name", "low", "high", "area"),
    [
        ("gbt_w43_rrl.ascii", 40, 150, 107.5),
        ("gbt_h2co_absorption.fits", -3, 8, -0.346),
        ("gbt_ngc5291_sdfits.fits", 3950, 4850, 61),
    ],
)
def test_auto_gives_the_direct_sum_of_a_raw_band(data_dir, name, low, high, area):
    result = decompose(read_spectrum(data_dir / "spectra" / name, axis_unit=KMS), Settings.auto())
    assert area_within(result, low, high) == pytest.approx(area, rel=0.15)


@pytest.mark.parametrize("name", ["3C225A", "3C433", "3C120", "3C018A"])
def test_auto_does_not_take_galactic_emission_for_baseline(data_dir, name):
    table = fits.getdata(data_dir / f"sponge/spectra/{name}.fits")
    columns = np.array([np.ravel(table[c]) for c in ("v_Tb", "Tb", "sigma_Tb")], float)
    x, flux, error = columns[:, np.isfinite(columns).all(axis=0)]
    result = decompose(spectrum(flux, x), Settings.auto(), noise=error)
    assert area_within(result, -150, 150) == pytest.approx(abs(np.trapezoid(flux, x)), rel=0.25)


def test_a_chain_of_faint_lines_is_not_taken_for_a_deep_blend(data_dir):
    assert decompose(read_spectrum(data_dir / "spectra/grs_13co.fits")).reduced_chi2 < 1.2


def test_a_stellar_continuum_is_no_nebula(data_dir):
    settings = Settings.auto(multiplet="nebular")
    passive = read_spectrum(data_dir / "optical/spec-0266-51602-0013.fits")
    assert decompose(passive, settings).status == "no signal"
    table = decompose(read_spectrum(data_dir / GALAXY), settings).components
    assert abs(table["redshift"] - 0.1231).max() < 0.001
    assert (table["amplitude_error"] < 0.1 * table["amplitude"]).all()


@pytest.mark.parametrize(("low", "high"), [(3330, 3465), (3340, 3450)])
def test_damped_lyman_alpha_in_a_forest(data_dir, low, high):
    x, flux, error = np.loadtxt(data_dir / "lines/1313_UVB_1d.spec", unpack=True)
    result = decompose(
        spectrum(flux, x, axis_unit=u.AA),
        Settings(absorption=True, multiplet="lya", resolution=37 * KMS, baseline=1),
        noise=error,
        region=SpectralRegion(low * u.AA, high * u.AA),
    )
    # VoigtFit's example gives 21.3 +/- 0.1.
    assert np.log10(result.components["column_density"].value.sum()) == pytest.approx(
        21.3, abs=0.15
    )


def test_a_cube_of_21_channels_keeps_its_flux(data_dir):
    cube = read_cube(data_dir / "cubes/ngc4324_co.fits")[:, 25:75, 25:75]
    values = cube.unitless_filled_data[:].astype(float)
    smooth = gaussian_filter(values, (0.7, 2, 2))
    signal = smooth > 4 * 1.4826 * np.median(abs(smooth))
    model = decompose_cube(cube).model_cube().unitless_filled_data[:]
    assert 0.75 < np.nansum(model) / values[signal].sum() < 1.15


def test_auto_keeps_the_flux_of_galactic_emission_or_warns(data_dir):
    outcomes = []
    for file in sorted((data_dir / "sponge/spectra").glob("*.fits")):
        table = fits.getdata(file)
        columns = np.array([np.ravel(table[c]) for c in ("v_Tb", "Tb", "sigma_Tb")], float)
        x, flux, error = columns[:, np.isfinite(columns).all(axis=0)]
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = decompose(spectrum(flux, x), Settings.auto(), noise=error)
        outcomes.append((area_within(result, -150, 150) / abs(np.trapezoid(flux, x)), len(caught)))
    share, warned = np.transpose(outcomes)
    wrong = abs(share - 1) > 0.25
    assert wrong.sum() <= 5 and np.sum(wrong & (warned == 0)) <= 1
    assert 0 <= share.min() and share.max() < 1.5  # no baseline swings against the lines
    assert np.mean(warned == 0) > 0.45
