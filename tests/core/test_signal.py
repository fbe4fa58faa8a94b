"""Signal is not taken for a flaw, nor a flaw for signal, and the answer belongs to the data."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from numpy.testing import assert_allclose
from scipy.signal import find_peaks
from scipy.special import ndtr
from specutils import SpectralRegion, Spectrum
from synthetic import KMS, profile, rows, spectrum, white

from specutils_agd import Settings, decompose, decompose_together, read_spectrum

pytestmark = pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")

X = np.arange(2000.0)


@pytest.mark.parametrize("height", [3, 30])
def test_a_flat_topped_galaxy_is_not_two_steps(height):
    galaxy = height * ndtr((100 - abs(X - 900)) / 3)
    flux = galaxy + 2 * np.sin(X / 400) + white(X.size)
    area = decompose(spectrum(flux, X), Settings.auto()).measure()["area"]
    assert area.value == pytest.approx(galaxy.sum(), rel=0.15)


def test_a_dip_at_each_end_is_the_filters_edge():
    ends = profile(X, [[-15, 10, 20], [-15, 1985, 20]])
    flux = ends + profile(X, [8, 700, 5]) + 30 + white(X.size)
    assert_allclose(rows(decompose(spectrum(flux, X), Settings.auto())), [[8, 700, 5]], rtol=0.1)


@pytest.mark.parametrize("name", ["AGC1324", "AGC2269", "AGC11560", "AGC7847"])
def test_real_galaxies_keep_their_flux(data_dir, name):
    reference = Table.read(data_dir / "galaxies" / "reference.csv")
    (row,) = reference[reference["file"] == f"{name}.fits"]
    data = fits.getdata(data_dir / "galaxies" / row["file"])
    band = Spectrum(flux=data["FLUX"] * u.mJy, spectral_axis=data["VHELIO"] * KMS)
    found = decompose(band, Settings.auto()).measure((row["low_kms"] * KMS, row["high_kms"] * KMS))
    assert found["area"].value == pytest.approx(row["flux_mjy_kms"], rel=0.25)


@pytest.mark.parametrize(("noise", "share"), [(None, 0.75), (1.5e-3, 0.9)])
def test_the_lines_of_a_hot_core_are_not_its_noise(data_dir, noise, share):
    band = read_spectrum(data_dir / "spectra" / "carta_g31_profile.tsv")
    peaks = band.spectral_axis.value[find_peaks(band.flux.value, prominence=0.012)[0]]
    means = decompose(band, Settings.auto(), noise=noise).components["mean"].value
    assert np.mean(abs(means - peaks[:, None]).min(axis=1) < 1.2e-3) > share


def test_a_flat_core_is_one_deep_cloud_that_covers_part_of_the_source():
    v, clouds = np.arange(-40, 40, 0.2), [[0.7, -20, 1.5], [8, 5, 2.5]]
    flux = 0.3 + 0.7 * np.exp(-profile(v, clouds)) + 0.003 * white(v.size)
    result = decompose(spectrum(flux, v, u.one), absorption=True, zero_level="fit")
    assert_allclose(rows(result), clouds, rtol=0.05)


def test_two_real_ammonia_clouds_are_not_taken_for_other_lines(data_dir):
    spectra = []
    for line, rest in (11, 23694.5), (22, 23722.63):
        v, flux = np.loadtxt(data_dir / "together" / f"nh3_g32020_{line}.txt", unpack=True)
        spectra.append(spectrum(flux, v, rest_value=rest * u.MHz, velocity_convention="radio"))
    region = SpectralRegion(60 * KMS, 133 * KMS)
    clouds = decompose_together(spectra, species="NH3", baseline=0, region=region).components
    assert abs(clouds["velocity"].value - 96.5).max() < 7
    kelvin = np.average(
        clouds["kinetic_temperature"].value, weights=clouds["column_density_NH3"].value
    )
    assert kelvin == pytest.approx(20.1, abs=2.5)  # pyspeckit's fit of two clouds


def test_bright_real_spectra_have_the_same_components_in_a_mirror(data_dir):
    same = []
    for file in sorted((data_dir / "sponge" / "spectra").glob("*.fits")):
        table = np.array([np.ravel(fits.getdata(file)[n]) for n in ("v_tau", "tau", "sigma_tau")])
        v, tau, error = table[:, np.isfinite(table).all(axis=0)].astype(float)
        if (tau / error).max() > 50:
            one, other = (
                rows(decompose(spectrum(tau, sign * v, uncertainty=StdDevUncertainty(error))))
                for sign in (1, -1)
            )
            other = other[::-1] * [1, -1, 1]
            same.append(one.shape == other.shape and np.allclose(one, other, rtol=0.1, atol=0.1))
    assert len(same) > 15
    assert np.mean(same) > 0.8
