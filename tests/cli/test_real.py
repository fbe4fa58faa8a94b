"""Each kind of real file, fitted with the options that an astronomer would give."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_allclose

from specutils_agd import read_result

KMS = u.km / u.s


@pytest.fixture
def fit(command, data_dir):
    def run(name, options="", doubt=None):
        done = command(f"fit {options} -o out.fits", data_dir / name)
        assert done.status == 0
        # The readers' repairs are all there should be to warn of.
        assert [doubt in line for line in done.err if "(--" in line] == [True] * bool(doubt)
        return read_result("out.fits")

    return run


def summed(table, x):
    """Evaluate a table of components as plain numbers."""
    peak, mean, stddev = (np.array(table[key])[:, None] for key in ("amplitude", "mean", "stddev"))
    return (peak * np.exp(-0.5 * ((x - mean) / stddev) ** 2)).sum(axis=0)


def strongest(result):
    """Return the place and height of the model's extreme."""
    x = np.sort(result.residual.spectral_axis.value)
    model = summed(result.components, x)
    return x[abs(model).argmax()], model[abs(model).argmax()]


@pytest.mark.parametrize(
    ("name", "options", "place", "slack", "height"),
    [
        ("gbt_h2co_absorption.fits", "--sign negative --range -50 50", 3.6, 0.2, -0.3),
        ("grs_13co.fits", "--axis-unit km/s", 16.6, 0.2, 1.3),
        ("class_smt_hcop.fits", "--axis-unit km/s --baseline 1", 27, 1.5, 0.15),
        ("lab_l100_b0.txt", "", 1, 1.5, 59),
        ("salsa_l100_b0.fits", "--axis-unit km/s --baseline 1", -2, 3, 60),
    ],
)
def test_strongest_line(fit, name, options, place, slack, height):
    doubt = "interference" if name.startswith("salsa") else None
    found = strongest(fit(f"spectra/{name}", options, doubt))
    assert_allclose(found[0], place, atol=slack)
    assert_allclose(found[1], height, rtol=0.15)


def test_w43_has_a_recombination_line_of_3_k_on_44_k(fit):
    result = fit("spectra/gbt_w43_rrl.ascii", "--range -20 200 --baseline 1")
    assert_allclose(strongest(result), [91, 3], rtol=0.05)
    assert_allclose(result.baseline(91 * KMS).to_value(u.K), 44, atol=0.2)
    assert len(result) <= 2


def test_ngc_5291_is_a_broad_profile_around_the_velocity_that_was_tracked(fit):
    options = "--axis-unit km/s --range 3000 6000 --baseline 1"
    result = fit("spectra/gbt_ngc5291_sdfits.fits", options)
    table = result.components
    assert_allclose(np.average(table["mean"].value, weights=table["area"].value), 4386, atol=50)
    assert np.ptp(table["mean"]) > 400 * KMS
    assert_allclose(result.baseline(4386 * KMS).to_value(u.K), 0.28, atol=0.02)


def test_the_sdss_galaxy_absorbs_at_its_redshifted_magnesium_line(fit):
    options = "--sign negative --baseline 8 --range 5700 9000"
    table = fit("spectra/sdss_spec_3872-55382-0001.fits", options, "bends more").components
    line = table[abs(table["area"]).argmax()]
    # Mg b, at the redshift that the survey's pipeline measured.
    assert_allclose(line["mean"].to_value(u.AA), 5176.7 * 1.5106, atol=30)
    assert_allclose(line["amplitude"].to_value("erg / (s cm2 AA)"), -0.5e-17, rtol=0.4)


def test_the_line_forest_is_fitted_to_its_noise(fit):
    result = fit("spectra/carta_g31_profile.tsv")
    assert len(result) > 50
    place, height = strongest(result)
    assert_allclose([place, height], [84.494, 0.84], atol=0.03)
    assert abs(result.residual.flux.value).max() < 0.05 * height


@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("spectra/gbt_h2co_absorption.fits", "", "--auto"),
        ("spectra/gbt_h2co_absorption.fits", "--range -300 300", "--sign"),
        ("spectra/class_smt_hcop.fits", "", "--baseline"),
        ("millennium/spectra/3C236.txt", "--columns 1,2", "--tau"),
    ],
)
def test_without_its_option_a_file_gets_advice(command, data_dir, name, options, advice):
    assert advice in command(f"fit {options}", data_dir / name).err[-1]


def test_all_of_21_sponge(command, data_dir):
    files = sorted(data_dir.glob("sponge/spectra/*.fits"))
    assert len(files) == 57
    assert command("fit --columns v_tau,tau,sigma_tau -o {name}.ecsv", *files).status == 0
    for file in files:
        data, found = Table.read(file, unit_parse_strict="silent"), QTable.read(f"{file.stem}.ecsv")
        v, tau, sigma = (np.array(data[key], float) for key in ("v_tau", "tau", "sigma_tau"))
        good = np.isfinite(v + tau) & (sigma > 0)
        # The stated errors are too small by up to a factor of 1.7.
        assert np.median(abs(summed(found, v) - tau)[good] / sigma[good]) < 2, file.name
    # The cold cloud in Leo, as Murray et al. (2015) fitted it.
    leo = QTable.read("3C225B.ecsv")
    assert_allclose(leo["mean"][leo["amplitude"].argmax()].value, 4, atol=0.5)


def test_all_of_millennium_with_its_saturated_lines(command, data_dir):
    files = sorted(data_dir.glob("millennium/spectra/*.txt"))
    assert len(files) == 20
    run = command("fit --columns 1,2 --tau -o {name}.ecsv", *files)
    assert run.status == 0
    published = Table.read(data_dir / "millennium/absorption_components.csv")
    for file in files:
        found, known = QTable.read(f"{file.stem}.ecsv"), published[published["source"] == file.stem]
        v, ratio = np.loadtxt(file, usecols=(0, 1), unpack=True)
        if len(known) and known["tau"].max() > 0.1:
            # Around the deepest published line, the model must absorb what the data do.
            at = (abs(v - known["velocity_kms"][known["tau"].argmax()]) < 5) & (ratio > 0.2)
            assert abs(np.mean(np.exp(-summed(found, v[at])) - ratio[at])) < 0.05, file.name
    for name in ("4C22.12", "NRAO140", "T0526+24"):
        assert any(name in line and "saturated" in line for line in run.err)
        assert any("saturated" in str(flags) for flags in QTable.read(f"{name}.ecsv")["flags"])
