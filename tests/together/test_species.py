"""Each model of several spectra, against an independent computation."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import voigt_profile
from synthetic import KMS, profile, spectrum, white
from testbed import cloud_oracle as oracle
from testbed import line_oracle
from testbed.line_oracle import line_table

from specutils_agd import AGDWarning, Settings, decompose, decompose_together, read_cube
from specutils_agd._models.multiplets import Multiplet
from specutils_agd._models.species_tables import built_in_species, find_species

V = np.arange(-20, 20, 0.1)
FWHM = np.sqrt(8 * np.log(2))
ARM = np.arange(5100, 5700, 0.08)
ABSORBER = [(1.0, 8.0, {"MgII": 3e12, "FeII": 2e12}), (1.0004, 12.0, {"MgII": 8e12, "FeII": 1e13})]


def assert_within(row, sigmas=3.5, **truth):
    for name, value in truth.items():
        assert (
            abs(row[name].value - value)
            < sigmas * row[f"{name}_error"].value
            < 0.5 * abs(value) + 0.1
        ), name


def test_ammonia_gives_its_temperatures_and_column():
    clouds = [(-1, 0.2, 12, 6, 3e14), (1.5, 0.4, 22, 8, 2e14)]
    result = decompose_together(oracle.ammonia_pair(clouds, noise=0.01), species="NH3")
    assert result.status == "ok"
    for row, (v, sigma, kinetic, excitation, column) in zip(result.components, clouds, strict=True):
        assert_within(row, velocity=v, velocity_fwhm=FWHM * sigma, column_density_NH3=column)
        assert_within(row, kinetic_temperature=kinetic, excitation_temperature=excitation)
    assert_within(result.measure(), column_density_NH3=5e14)
    assert_within(result.measure((0 * KMS, 5 * KMS)), column_density_NH3=2e14)
    for j, row in zip((1, 2), result.lines, strict=True):
        assert_within(
            row,
            area=0.1
            * sum(oracle.ammonia(j, np.arange(-40, 40, 0.1), *cloud) for cloud in clouds).sum(),
        )


def test_errors_are_the_scatter_of_many_fits():
    cloud = (0, 0.3, 15, 7, 4e14)
    table = decompose_together(oracle.ammonia_pair([cloud], shape=(150,)), species="NH3").components
    assert len(table) <= 152
    for name, value in zip(
        ("kinetic_temperature", "excitation_temperature", "column_density_NH3"),
        cloud[2:],
        strict=True,
    ):
        assert np.std((table[name].value - value) / table[f"{name}_error"].value) == pytest.approx(
            1, abs=0.2
        )


def test_a_ladder_in_any_units_and_directions():
    cloud, spectra = (2.0, 0.6, 18.0), {}
    for seed, (name, j, column) in enumerate(
        [("13CO", 1, 1e16), ("13CO", 2, 1e16), ("C18O", 2, 1e15)]
    ):
        hertz = {"13CO": (110201.3543e6, 220398.6842e6), "C18O": (0, 219560.3541e6)}[name][j - 1]
        flux = oracle.rotor(name, j, V, *cloud, column) + 0.05 * white(V.size, seed)
        axis = (V * KMS).to_value(u.GHz, u.doppler_radio(hertz * u.Hz))
        spectra[f"{name} {j}"] = (
            spectrum(1e3 * flux, axis, u.mK, u.GHz) if seed else oracle.radio(flux, V, hertz)
        )
    result = decompose_together(spectra, species=["13CO", "C18O"])
    (row,) = result.components
    assert_within(
        row,
        velocity=2,
        excitation_temperature=18,
        column_density_13CO=1e16,
        column_density_C18O=1e15,
    )
    assert result["C18O 2"].noise.to_value(u.K) == pytest.approx(0.05, rel=0.15)
    assert result.lines["area"].unit == u.K * KMS


def test_a_temperature_that_one_thin_line_cannot_bound_is_flagged_and_finite():
    flux = oracle.rotor("C18O", 1, V, 0, 0.6, 15, 2e14) + 0.03 * white(V.size)
    (row,) = decompose_together([oracle.radio(flux, V, 109782.1734e6)], species="C18O").components
    assert "unconstrained" in row["flags"]
    assert 3 < row["excitation_temperature"].value < 100


@pytest.mark.parametrize(
    "options",
    [{"redshift": 1.0}, {"redshift": 1.01}, {"redshift": 1.0, "region": (-200, 300) * KMS}],
)
def test_ions_are_found_in_a_long_spectrum_among_other_lines(options):
    flux = oracle.quasar(ARM, ABSORBER) * np.exp(-profile(ARM, [0.8, 5198.5, 0.2]))
    data = spectrum(1e-17 * flux * (2 + ARM / 5000), ARM, u.Jy, u.AA)
    result = decompose_together(
        [data], species=["MgII", "FeII"], resolution=0.3 * u.AA, baseline=1, **options
    )
    for row, (z, b, columns) in zip(result.components, ABSORBER, strict=True):
        assert_within(
            row, redshift=z, doppler_b=b, **{f"column_density_{n}": v for n, v in columns.items()}
        )
    assert "1 other line" in repr(result)
    (line,) = result.lines[result.lines["name"] == "MgII 2796"]
    near = ARM[abs(ARM - 5593) < 6]
    depth = sum(oracle.ion_depth(near, z, b, **columns) for z, b, columns in ABSORBER)
    assert_within(line, rest_equivalent_width=-0.04 * np.expm1(-depth).sum())
    assert result[0].residual.mask.mean() > 0.7
    assert result[0].model(5400 * u.AA) == 1


def test_an_ion_that_is_not_seen_gets_a_limit_that_holds():
    data = spectrum(
        oracle.quasar(ARM, [(1.0, 8.0, {"MgII": 5e12, "FeII": 5e10})]), ARM, u.one, u.AA
    )
    totals = decompose_together(
        [data], species=["MgII", "FeII"], resolution=0.3 * u.AA, redshift=1
    ).measure()
    assert totals["column_density_FeII"] < 3 * totals["column_density_FeII_error"]
    assert 5e10 < totals["column_density_FeII_limit"].value < 6e11


def test_a_cloud_that_no_one_spectrum_shows_is_found_in_all():
    spectra = [spectrum(profile(V, 0.8, 3, 0.8) + white(V.size, seed), V) for seed in range(10, 20)]
    assert np.mean([len(decompose(each)) for each in spectra]) < 0.35
    (row,) = decompose_together(spectra).components
    assert abs(row["velocity"].value - 3) < 0.4


def test_free_amplitudes_take_either_sign_and_each_spectrum_has_its_own_settings():
    peaks, signs = {"a": 2, "b": -1, "c": 0}, {"a": "positive", "b": "negative"}
    spectra = {
        key: spectrum(profile(V, peak, 1, 1) + 0.05 * white(V.size, i) + 3 * (key == "a"), V)
        for i, (key, peak) in enumerate(peaks.items())
    }
    for sign in (signs, "both"):
        result = decompose_together(spectra, sign=sign, baseline={"a": 0})
        (row,) = result.components
        assert_allclose(
            [row[f"area_{key}"].value for key in peaks],
            np.sqrt(2 * np.pi) * np.array([2, -1, 0]),
            atol=0.1,
        )
    assert result.settings["a"] == Settings(sign="both", baseline=0)
    assert result["a"].baseline(0 * KMS).value == pytest.approx(3, abs=0.01)
    assert result["b"].model(1 * KMS).value == pytest.approx(-1, abs=0.05)


def test_a_fixed_pattern_is_tied_to_a_plain_line():
    pattern = Multiplet([0, 6] * KMS, [3, 1])
    lines = [profile(V, [3, 1, 0.5, 1, 7, 0.5]), profile(V, 2, 1, 0.5)]
    spectra = [spectrum(line + 0.05 * white(V.size, i), V) for i, line in enumerate(lines)]
    (row,) = decompose_together(spectra, multiplet={0: pattern}).components
    assert_within(row, area_0=2 * np.sqrt(2 * np.pi), area_1=np.sqrt(2 * np.pi))


@pytest.mark.parametrize("species", [None, "NH3"])
def test_noise_gives_no_clouds(species):
    fit = decompose_together(oracle.ammonia_pair([(0, 1, 10, 5, 0)], shape=(100,)), species=species)
    assert len(fit) <= 3
    empty = fit[int(np.argmin(fit.maps["n_components"]))]
    assert (empty.status, len(empty.lines), len(empty[0].components)) == ("no signal", 0, 0)
    assert len(empty.plot().axes) == 2


def test_a_users_table_serves_as_a_species(tmp_path):
    rows = "".join(f"{rest},{f},{damping}\n" for rest, f, damping in oracle.IONS["MgII"])
    (tmp_path / "Mine.csv").write_text("rest (Angstrom),oscillator_strength,damping\n" + rows)
    data = spectrum(oracle.quasar(ARM, ABSORBER[:1]), ARM, u.one, u.AA)
    result = decompose_together(
        [data], species=tmp_path / "Mine.csv", redshift=1, resolution=0.3 * u.AA
    )
    assert_within(result.measure(), column_density_Mine=3e12)


@pytest.mark.parametrize("name", ["CO", "13CO", "C18O"])
def test_einstein_coefficients_are_those_of_one_dipole_moment(name):
    (species,) = find_species(name)
    moments = [t.strength / t.rest**3 * (2 * t.upper + 1) / t.upper for t in species.transitions]
    assert np.ptp(moments) < 0.002 * np.mean(moments)


def test_real_ammonia_cubes_agree_with_pyspeckit(data_dir):
    cubes = [
        read_cube(data_dir / f"together/nh3_g23481_{line}.fits")[:, 5:8, 5:8] for line in (11, 22)
    ]
    with warnings.catch_warnings(action="ignore", category=AGDWarning):
        # pyspeckit was given two clouds; left free, we split one of them.
        table = decompose_together(cubes, species="NH3", max_components=2)[1, 1].components
    cloud = table[np.argmin(abs(table["velocity"].value - 62.87))]
    assert cloud["kinetic_temperature"].value == pytest.approx(11.5, abs=1.5)
    assert np.log10(cloud["column_density_NH3"].value) == pytest.approx(14.84, abs=0.1)


def ion_lines(name):
    """Return the wavelengths in Angstrom, the oscillator strengths and the damping constants."""
    rows = np.array([line[1:4] for line in find_species(name)[0].transitions])
    return u.Hz.to(u.AA, rows[:, 0], u.spectral()), rows[:, 1], rows[:, 2]


def test_the_lyman_series_is_that_of_theory():
    wavelength, strength, _ = ion_lines("HI")
    n = np.arange(2.0, 32)
    # The exact solution for hydrogen, without its fine structure, which is 1e-5 of the energy.
    assert_allclose(wavelength, 911.7535 / (1 - n**-2), rtol=1e-5)
    exact = 2**8 * n**5 / (3 * (n**2 - 1) ** 4) * ((n - 1) / (n + 1)) ** (2 * n)
    assert_allclose(strength, exact, rtol=2e-3)


@pytest.mark.parametrize(
    "name", [n for n in built_in_species() if find_species(n)[0].model == "ion"]
)
def test_no_line_decays_faster_than_its_upper_level(name):
    wavelength, strength, damping = ion_lines(name)
    # An upper level has at most three times the statistical weight of the lower.
    assert np.all(damping > 0.97 * 6.6703e15 * strength / (3 * wavelength**2))


@pytest.mark.parametrize(
    ("name", "column", "lines"),
    [
        ("ZnII", 5e12, [(2026.137, 0.630, 5.1e8), (2062.660, 0.309, 4.8e8)]),  # Cashman et al. 2017
        ("MgII", 2e15, [(1239.9253, 6.21e-4, 1.35e6), (1240.3947, 3.51e-4, 1.52e6)]),  # Trident
        ("HI", 1e16, [(918.1293, 9.21e-4, 3.1e6), (917.1805, 7.22e-4, 2.5e6)]),
    ],
)
def test_columns_from_the_lines_of_other_lists(monkeypatch, name, column, lines):
    monkeypatch.setitem(oracle.IONS, name, lines)
    low, high = sorted(2 * line[0] for line in lines)
    reach = 0.7 if name == "HI" else 4  # short of the next lines of the series
    x = np.arange(low - reach, high + reach, 0.02)
    flux = np.exp(-oracle.ion_depth(x, 1.0, 10.0, **{name: column})) + 0.003 * white(x.size)
    result = decompose_together([spectrum(flux, x, u.one, u.AA)], species=name, redshift=1)
    assert result.measure()[f"column_density_{name}"].value == pytest.approx(column, rel=0.04)


@pytest.mark.parametrize(
    ("name", "lines"),
    [("CS", {2: 97980.95e6, 5: 244935.56e6}), ("HCO+", {1: 89188.525e6, 3: 267557.626e6})],
)
def test_dense_gas_against_rigid_rotors(name, lines):
    spectra = [
        oracle.radio(oracle.rotor(name, j, V, 1, 0.5, 9, 2e13) + 0.01 * white(V.size, j), V, hertz)
        for j, hertz in lines.items()
    ]
    (row,) = decompose_together(spectra, species=name).components
    assert row["velocity"].value == pytest.approx(1, abs=0.02)
    assert row["excitation_temperature"].value == pytest.approx(9, rel=0.02)
    assert row[f"column_density_{name.replace('+', 'p')}"].value == pytest.approx(2e13, rel=0.03)


@pytest.mark.parametrize(("name", "pattern"), [("HCN", "hcn_10"), ("N2H+", "n2hp_10")])
def test_hyperfine_lines_alone_give_a_temperature_and_a_column(name, pattern):
    table, rest = line_table(pattern), 2 * oracle.ROTORS[name][0]
    offsets = (table["rest"].value * u.MHz).to_value(KMS, u.doppler_radio(rest * u.Hz))
    thick = oracle.brightness(rest, 7, 99)
    depths = -np.log1p(-oracle.rotor(name, 1, V[:, None] - offsets, 0, 0.3, 7, 1e13) / thick)
    flux = oracle.brightness(rest, 7, depths @ table["strength"]) + 0.01 * white(V.size)
    (row,) = decompose_together([oracle.radio(flux, V, rest)], species=name).components
    column = f"column_density_{name.replace('+', 'p')}"
    assert_within(row, excitation_temperature=7, **{column: 1e13})


def test_the_levels_of_carbon_are_told_apart_where_their_lines_overlap(monkeypatch):
    # The lines of a multiplet share its f as LS coupling says.
    levels = {
        "CI": [(1656.928, 1)],
        "CIstar": [(1656.267, 5 / 12), (1657.379, 1 / 4), (1657.907, 1 / 3)],
        "CIstarstar": [(1657.008, 3 / 4), (1658.121, 1 / 4)],
    }
    ions = {name: [(w, 0.143 * share, 3.6e8) for w, share in rows] for name, rows in levels.items()}
    ions["CIIstar"] = [(1335.708, 0.9 * 0.129, 2.9e8), (1335.663, 0.1 * 0.129, 2.9e8)]
    monkeypatch.setattr(oracle, "IONS", ions)
    columns = {"CI": 3e13, "CIstar": 2e13, "CIstarstar": 8e12, "CIIstar": 4e13}
    spectra = []
    for seed, x in enumerate([np.arange(3305, 3325, 0.02), np.arange(2664, 2678, 0.02)]):
        flux = np.exp(-oracle.ion_depth(x, 1.0, 6.0, **columns)) + 0.005 * white(x.size, seed)
        spectra.append(spectrum(flux, x, u.one, u.AA))
    result = decompose_together(spectra, species=["CI", "CI*", "CI**", "C II*"], redshift=1)
    (row,) = result.components
    for name, column in columns.items():
        assert row[f"column_density_{name}"].value == pytest.approx(column, rel=0.04)


@pytest.mark.parametrize(
    ("multiplet", "species", "z"), [("civ", "CIV", 2), ("mgii", "MgII", 1), ("nai_d", "NaI", 0)]
)
def test_an_ion_is_the_same_as_a_multiplet_and_as_a_species(multiplet, species, z):
    rest, strength, damping = np.transpose(line_oracle.IONS[multiplet])
    w, b, column = (1 + z) * np.arange(rest[0] - 8, rest[1] + 8, 0.02), 15, 2e13
    speeds = line_oracle.LIGHT * (w / ((1 + z) * rest[:, None]) - 1)
    wings = 1e-13 * rest * damping / (4 * np.pi)
    # pi e^2 / (m c) is 0.02654 cm^2 / s, and an angstrom over a km/s is 1e-13 s.
    areas = 0.02654e-13 * column * strength * rest
    depth = areas @ voigt_profile(speeds, b / 2**0.5, wings[:, None])
    data = spectrum(np.exp(-depth) + 0.01 * white(w.size), w, u.one, u.AA)
    one = decompose(data, multiplet=multiplet).components
    other = decompose_together([data], species=species, redshift=z).components
    other.rename_columns(
        *([f"column_density{e}{x}" for x in ("", "_error")] for e in (f"_{species}", ""))
    )
    for name, truth in (("redshift", z), ("doppler_b", b), ("column_density", column)):
        (error,) = one[f"{name}_error"].value
        assert abs(one[name].value - truth) < 4 * error
        assert abs(one[name].value - other[name].value) < 0.05 * error
        assert other[f"{name}_error"].value == pytest.approx([error], rel=0.05)
