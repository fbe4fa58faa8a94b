"""Patterns of lines: their tables, their place on any axis, and the search for clouds."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_allclose
from specutils.utils.wcs_utils import vac_to_air
from synthetic import KMS, spectrum, white
from testbed import line_oracle
from testbed.line_oracle import FWHM, LIGHT, blurred, gaussian, hyperfine, line_table, nebula

from specutils_agd import AGDWarning, Multiplet, Settings, decompose, read_result, read_spectrum

V = np.linspace(-40, 40, 640)
OPTICAL = np.geomspace(3800, 9200, 3000)
FLUXES = {"Halpha": 300, "NII": 120, "Hbeta": 90, "OIII": 200, "SII6718": 50, "OII3730": 80}


def within_errors(row, sigmas=4, **truth):
    for name, value in truth.items():
        assert abs(row[name].value - value) < sigmas * row[f"{name}_error"].value, (name, row)


@pytest.mark.parametrize("name", ["nh3_11", "nh3_22", "n2hp_10", "hcn_10"])
def test_molecular_tables_are_the_published_offsets(data_dir, name):
    known, table = Table.read(data_dir / "lines/multiplets.csv"), line_table(name)
    known = known[known["species"] == name]
    offsets = table["rest"].to_value(KMS, u.doppler_radio(known["rest_frequency_hz"][0] * u.Hz))
    assert_allclose(offsets, known["velocity_offset_kms"], atol=1e-4)
    assert_allclose(table["strength"], known["relative_strength"], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "weights"), [("lya", [3]), ("civ", [2, 1]), ("mgii", [2, 1]), ("nai_d", [2, 1])]
)
def test_damping_follows_from_the_oscillator_strength(name, weights):
    # These lines have one way down, so their damping is their Einstein A.
    table = line_table(name)
    einstein = 6.67025e15 * table["oscillator_strength"] / table["rest"].value ** 2 / weights
    assert_allclose(table["damping"].value, einstein, rtol=1e-3)


def test_nebular_wavelengths_are_those_of_the_sdss_pipeline(data_dir):
    path = data_dir / "optical/spec-0266-51602-0107.fits"
    known = np.array(Table.read(path, hdu="SPZLINE")["LINEWAVE"])
    for name in ("nebular", "halpha_nii"):
        apart = abs(line_table(name)["rest"].value[:, None] - known).min(axis=1)
        # The pipeline lacks some of the fainter lines.
        assert apart[:13].max() < 0.0051 and apart[apart < 1].max() < 0.1


@pytest.mark.parametrize("name", ["nh3_11", "n2hp_10", "hcn_10"])
@pytest.mark.parametrize("tau", [0.5, 8, 30])
def test_a_satellite_is_never_a_cloud(name, tau):
    for seed, mean in enumerate([-17.3, 0.4, 31.0]):
        flux = hyperfine(name)(V, 1, mean, 0.35, tau) + 0.07 * white(V.size, seed)
        (row,) = decompose(spectrum(flux, V), multiplet=name).components
        within_errors(row, mean=mean, stddev=0.35)


def test_a_cloud_on_the_satellite_of_another_is_found():
    pattern = hyperfine("nh3_11")
    flux = pattern(V, 3, 0, 0.3, 4) + pattern(V, 0.8, 7.6, 0.3, 1) + 0.05 * white(V.size)
    first, second = decompose(spectrum(flux, V), multiplet="nh3_11").components
    within_errors(first, mean=0, tau=4, area=np.trapezoid(pattern(V, 3, 0, 0.3, 4), V))
    within_errors(second, mean=7.6, amplitude=0.8)


@pytest.mark.parametrize("unit", [u.GHz, u.mm, u.m / u.s])
def test_the_three_kinds_of_axis_give_one_answer(unit):
    flux = hyperfine("n2hp_10")(V, 2, 5, 0.3, 6) + 0.05 * white(V.size)
    rest = 93173.7637 * u.MHz
    x = (V * KMS).to_value(unit, u.doppler_radio(rest))
    axis = {"axis_unit": unit, "rest_value": rest, "velocity_convention": "radio"}
    (ours,) = decompose(spectrum(flux, V), multiplet="n2hp_10").components
    (other,) = decompose(spectrum(flux, x, **axis), multiplet="n2hp_10").components
    for name in ("velocity", "velocity_fwhm", "tau", "amplitude"):
        assert abs(ours[name] - other[name]) < 0.05 * ours[f"{name}_error"]
        assert_allclose(other[f"{name}_error"], ours[f"{name}_error"], rtol=0.01)


def test_the_velocity_is_the_clouds_whichever_line_is_at_rest():
    flux = hyperfine("n2hp_10")(V, 2, 5, 0.3, 6) + 0.05 * white(V.size)
    frequency = (V * KMS).to(u.MHz, u.doppler_radio(93173.7637 * u.MHz))
    isolated = 93176.2521 * u.MHz
    v = frequency.to_value(KMS, u.doppler_radio(isolated))
    data = spectrum(flux, v, rest_value=isolated, velocity_convention="radio")
    within_errors(decompose(data, multiplet="n2hp_10").components[0], velocity=5, mean=13.006)


def test_air_and_vacuum_give_one_answer():
    x = np.linspace(5888, 5902, 1000)
    flux = np.exp(-line_oracle.optical_depth("nai_d", x, 2e12, 20 / LIGHT, 3)) + 0.01 * white(
        x.size
    )
    air = vac_to_air(x * u.AA, method="Morton2000").value
    options = {"multiplet": "nai_d", "absorption": True}
    (ours,) = decompose(spectrum(flux, x, u.one, u.AA), **options).components
    (other,) = decompose(
        spectrum(flux, air, u.one, u.AA, meta={"medium": "air"}), **options
    ).components
    within_errors(ours, velocity=20, doppler_b=3, column_density=2e12)
    assert abs(ours["velocity"] - other["velocity"]) < 0.01 * KMS
    assert_allclose(other["column_density"], ours["column_density"], rtol=1e-3)


def test_damping_wings_give_the_column_of_a_black_line():
    x = np.linspace(3500, 3800, 1500)
    flux = np.exp(-line_oracle.optical_depth("lya", x, 5e20, 2, 30)) + 0.03 * white(x.size)
    result = decompose(spectrum(flux, x, u.one, u.AA), multiplet="lya", absorption=True)
    (row,) = result.components
    assert "saturated" in row["flags"]
    within_errors(row, redshift=2, column_density=5e20)
    assert row["column_density_error"].value < 0.03 * 5e20


def test_a_doublet_under_the_instrument():
    x = np.linspace(5580, 5620, 400)
    fwhm = 5600 / 6000
    flux = blurred(lambda w: np.exp(-line_oracle.optical_depth("mgii", w, 2e13, 1, 15)), x, fwhm)
    data = spectrum(flux + 0.01 * white(x.size), x, u.one, u.AA)
    (row,) = decompose(data, multiplet="mgii", absorption=True, resolution=fwhm * u.AA).components
    within_errors(row, redshift=1, doppler_b=15, column_density=2e13)


@pytest.mark.parametrize("z", [0.01, 0.27, 0.62])
def test_the_redshift_is_found_from_the_data_alone(z):
    flux = nebula(OPTICAL, z, 110, **FLUXES) + white(OPTICAL.size)
    result = decompose(spectrum(flux, OPTICAL, u.Jy, u.AA), multiplet="nebular")
    (row,) = result.components
    within_errors(row, redshift=z, velocity_fwhm=110 * FWHM, area_OIII=200, area_Hbeta=90)
    assert "ambiguous" not in row["flags"]
    assert np.isnan(row["area_Halpha"]) == (z > 0.4)
    assert np.isnan(row["area_OII3730"]) == (z < 0.02)
    assert "area_" not in repr(result) and "Hbeta" in repr(result)


def test_one_line_gives_no_sure_redshift():
    data = spectrum(gaussian(OPTICAL, 15, 8900, 3) + white(OPTICAL.size), OPTICAL, u.Jy, u.AA)
    with pytest.warns(
        AGDWarning, match="another redshift fits as well|check the multiplet and the redshift"
    ):
        result = decompose(data, multiplet="nebular")
    assert all("ambiguous" in flags for flags in result.components["flags"])


def test_real_diazenylium_agrees_with_pyspeckit(data_dir):
    with pytest.warns(AGDWarning, match="VELOCITY"):
        data = read_spectrum(data_dir / "lines/n2hp_opha_example.fits", row=0)
    (row,) = decompose(data, multiplet="n2hp_10").components
    within_errors(row, 1, velocity=3.413, velocity_fwhm=0.264 * FWHM, tau=2.2)


def test_a_users_table_outlives_its_file(tmp_path):
    rest = [1667.359, 1665.4018] * u.MHz
    QTable({"rest": rest, "strength": [9, 5]}).write(path := tmp_path / "oh.ecsv")
    x = np.linspace(1665, 1668, 1500)
    flux = sum(
        gaussian(x, a, f * (1 - 12 / LIGHT), 0.01) for a, f in zip([9, 5], rest.value, strict=True)
    )
    result = decompose(spectrum(flux + 0.1 * white(x.size), x, axis_unit=u.MHz), multiplet=path)
    (row,) = result.components
    within_errors(row, velocity=12, amplitude=9)
    path.unlink()
    result.write(tmp_path / "result.fits")
    result.settings.write(tmp_path / "settings.json")
    stored = (
        read_result(tmp_path / "result.fits").settings,
        Settings.read(tmp_path / "settings.json"),
    )
    assert set(stored) == {Settings(multiplet=Multiplet(rest, [9, 5]))}


def test_a_multiplet_is_frozen():
    multiplet = Multiplet([500.8, 486.3] * u.nm, names=["OIII", "Hbeta"], reference="Hbeta")
    assert multiplet.reference == 486.3 * u.nm
    assert {pickle.loads(pickle.dumps(multiplet))} == {multiplet}
    with pytest.raises(AttributeError, match="cannot be changed"):
        multiplet.opacity = True
    with pytest.raises(ValueError, match="read-only"):
        multiplet.strengths[0] = 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rest": [1, 2]}, "give frequencies or wavelengths"),
        ({"rest": None}, "must be a Quantity"),
        ({"rest": [-1] * u.GHz}, "positive and finite"),
        ({"rest": np.ones(257) * u.GHz}, "1 to 256 lines"),
        ({"strengths": [1]}, "strengths has 1 values"),
        ({"strengths": [1, 0]}, "positive and finite"),
        ({"names": ["a"]}, "names has 1 values"),
        ({"names": ["a", "[N II]"]}, "letters, digits and underscores"),
        ({"names": ["a", "A"]}, "differ by more than case"),
        ({"names": ["a", "b"], "opacity": True}, "share one name"),
        ({"opacity": 1}, "True or False"),
        ({"reference": "c"}, "not among the names"),
        ({"reference": [1, 2] * u.GHz}, "one value"),
    ],
)
def test_a_wrong_multiplet(arguments, cause):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=cause):
        Multiplet(**{"rest": [1, 2] * u.GHz} | arguments)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"wavelength": [1] * u.um}, "needs a column rest"),
        ({"rest": [1] * u.um, "strengths": [1]}, "did you mean strength"),
        ({"rest": [1] * u.um, "oscillator_strength": [1]}, "no column 'damping'"),
    ],
)
def test_a_wrong_table(tmp_path, columns, cause):
    QTable(columns).write(tmp_path / "lines.ecsv")
    with pytest.raises(ValueError, match=rf"lines\.ecsv: not a usable.*{cause}"):
        Settings(multiplet=tmp_path / "lines.ecsv")


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match=r"'nh3' is neither a file nor one of civ, .*nh3_11"):
        Settings(multiplet="nh3")


def test_a_pattern_that_cannot_be_placed():
    with pytest.raises(u.UnitsError, match="cannot be placed on a spectral axis in 'pix'"):
        decompose(spectrum(axis_unit=u.pix), multiplet="nh3_11")
    with pytest.raises(ValueError, match="cannot fall on the spectral axis, which runs from 3800"):
        decompose(spectrum(0 * OPTICAL, OPTICAL, axis_unit=u.AA), multiplet="nh3_11")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"zero_level": 0.1}, "needs absorption=True"),
        ({"posterior": True, "refine": False}, "needs refine=True"),
        ({"multiplet": "civ", "absorption": True, "profile": "lorentzian"}, "natural damping"),
        ({"multiplet": "nh3_11", "absorption": True}, "an opacity of its own"),
        ({"multiplet": "nebular", "sign": "negative"}, "only seen in emission"),
        ({"multiplet": "nh3_11", "refine": False}, "guesses are of single lines"),
        ({"absorption": True, "sign": "negative"}, "optical depths and positive"),
        ({"baseline": "auto", "refine": False}, "need refine=True"),
    ],
)
def test_a_combination_without_meaning_is_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        Settings(**options)


def test_half_a_doublet_is_no_cloud():
    x = np.linspace(4630, 4670, 400)
    flux = np.exp(-gaussian(x, 0.6, 4644.6, 0.4)) + 0.01 * white(x.size)
    with pytest.warns(AGDWarning, match="not one of the multiplet's"):
        result = decompose(spectrum(flux, x, u.one, u.AA), multiplet="civ")
    assert len(result) == 0
    assert "1 other line fitted and left out" in repr(result)
