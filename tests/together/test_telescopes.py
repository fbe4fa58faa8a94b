"""Beams, scales of temperature, redshifts and hot gas: each is corrected, flagged or refused."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.physical_models import BlackBody
from files import SKY, axis, noted, write
from radio_beam import Beam
from synthetic import spectrum, white
from testbed import cloud_oracle as oracle
from testbed.line_oracle import LIGHT

from specutils_agd import (
    AGDWarning,
    decompose_together,
    read_cube,
    read_result,
    read_spectrum,
    simulate,
)

V = np.arange(-6, 6, 0.2)
LADDER = {1: 110201.3543e6, 2: 220398.6842e6}
CLOUD = (0, 0.6, 12, 1e16)


def ladder(folder, read=read_spectrum, scale=1.0, own=({}, {}), **cards):
    """Write and read 13CO 1-0 and 2-1 of a cloud of 12 K."""
    found, is_cube = [], read is read_cube
    for (j, hertz), each in zip(LADDER.items(), own, strict=True):
        flux = scale * oracle.rotor("13CO", j, V, *CLOUD)
        flux = flux[:, None, None] + np.zeros((2, 2)) if is_cube else flux
        header = SKY | axis(3 if is_cube else 1, "VRAD", V[0], 0.2, "km/s") | {"RESTFRQ": hertz}
        flux = flux + 0.01 * white(flux.shape, j)
        found.append(noted(read, write(folder / f"{j}.fits", flux, header | cards | each))[0])
    return found


def assert_true_cloud(result):
    table = result.components
    assert len(table) > 0
    assert table["excitation_temperature"].value == pytest.approx(12, abs=0.15)
    assert table["column_density_13CO"].value == pytest.approx(1e16, rel=0.03)


@pytest.mark.parametrize("read", [read_spectrum, read_cube])
@pytest.mark.parametrize(
    "cards",
    [
        {"BUNIT": "K (Ta*)", "BEAMEFF": 0.57, "FORWEFF": 0.95},
        {"BUNIT": "K", "TEMPSCAL": "TA*", "ETAMB": 0.6},
    ],
)
def test_antenna_temperatures_are_divided_by_the_efficiency(tmp_path, read, cards):
    data = ladder(tmp_path, read, 0.6, **cards)
    with pytest.warns(AGDWarning, match=r"in Ta\*, so it is divided by .* = 0\.6 "):
        decompose_together(data, species="13CO").write(tmp_path / "fit.fits")
    result = read_result(tmp_path / "fit.fits")
    assert_true_cloud(result)
    seen = 0.6 * 0.2 * oracle.rotor("13CO", 1, V, *CLOUD).sum()
    assert result.lines["area"][0].value == pytest.approx(seen, rel=0.02)


@pytest.mark.parametrize("read", [read_spectrum, read_cube])
def test_main_beam_temperatures_are_not_corrected_twice(tmp_path, read):
    efficiencies = {"BEAMEFF": 0.57, "FORWEFF": 0.95}
    for unit in ("K", "K (Tmb)", "K (Ta*)"):
        data = ladder(tmp_path, read, BUNIT=unit, **efficiencies)
        for each in data if "*" in unit else []:
            each.meta["temperature_scale"] = "Tmb"
        assert_true_cloud(decompose_together(data, species="13CO"))


@pytest.mark.parametrize(
    "cards",
    [
        {"BUNIT": "K (Ta*)"},
        {"BUNIT": "K (Ta*)", "BEAMEFF": 0.95, "FORWEFF": 0.95},
        {"BUNIT": "K (Ta*)", "ETAMB": 60},
        {"BUNIT": "Ta", "ETAMB": 0.6},
    ],
)
def test_antenna_temperatures_that_cannot_be_corrected_are_refused(tmp_path, cards):
    data = ladder(tmp_path, **cards)
    with pytest.raises(ValueError, match="need main-beam temperatures"):
        decompose_together(data, species="13CO")
    assert len(decompose_together(data)) > 0  # areas need no scale


def test_a_scale_in_the_name_of_a_column_or_in_doubt(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.column_stack([V, white(V.size)]), header="v(km/s) Ta*")
    data = read_spectrum(tmp_path / "a.txt", rest_value="110.2 GHz", velocity_convention="radio")
    with pytest.raises(ValueError, match=r"is in Ta\*"):
        decompose_together([data], species="13CO")
    with pytest.warns(AGDWarning, match="names no scale"):
        assert_true_cloud(decompose_together(ladder(tmp_path, ETAMB=0.6), species="13CO"))


@pytest.mark.parametrize("read", [read_spectrum, read_cube])
@pytest.mark.parametrize("other", [(0.02, 0.02), (0.05, 0.032)])
def test_different_beams_are_refused_and_the_advice_works(tmp_path, read, other):
    beams = [{"BMAJ": major, "BMIN": minor, "BPA": 0} for major, minor in [(0.04, 0.04), other]]
    data = ladder(tmp_path, read, own=beams)
    with pytest.raises(ValueError, match="beams differ"):
        decompose_together(data, species="13CO")
    if read is read_cube:
        smooth = [cube.convolve_to(Beam(0.06 * u.deg)) for cube in data]
        assert len(decompose_together(smooth, species="13CO")) > 0
    data[1].meta["beam"] = None
    assert_true_cloud(decompose_together(data, species="13CO"))


def far_ladder(z, kelvin=25):
    """Redshift the intensity of each line, less that of the background where it was emitted."""
    v, found = np.arange(-300, 300, 5.0), []
    for j, hertz in LADDER.items():
        depth = oracle.rotor("13CO", j, v, 0, 30, kelvin, 2e18) / oracle.brightness(
            hertz, kelvin, 99
        )
        line, behind = (BlackBody(t * u.K)(hertz * u.Hz) for t in (kelvin, 2.7255 * (1 + z)))
        seen = hertz / (1 + z) * u.Hz
        peak = ((line - behind) / (1 + z) ** 3).to_value(u.K, u.brightness_temperature(seen))
        flux = peak * depth + 0.01 * white(v.size, j)
        found.append(spectrum(flux, seen.value * (1 - v / LIGHT), u.K, u.Hz))
    return found


@pytest.mark.parametrize("z", [0.3, 2, 6])
def test_a_molecule_at_a_redshift(tmp_path, z):
    decompose_together(far_ladder(z), species="13CO", redshift=z).write(tmp_path / "fit.fits")
    result = read_result(tmp_path / "fit.fits")
    (row,) = result.components
    assert row["excitation_temperature"].value == pytest.approx(25, rel=0.02)
    assert row["column_density_13CO"].value == pytest.approx(2e18, rel=0.05)
    axes = [each.spectral_axis for each in far_ladder(z)]
    options = {"species": "13CO", "redshift": z, "n_components": None, "seed": 0}
    made = simulate(axes, result.components, 1, noise=0.001 * u.K, **options).spectra
    assert made[0].flux.max().value == pytest.approx(far_ladder(z)[0].flux.max().value, rel=0.03)


def test_a_redshift_that_only_the_velocities_show():
    spectra = [
        spectrum(
            s.flux.value,
            LIGHT * (1 - s.spectral_axis.value / hertz),
            rest_value=hertz * u.Hz,
            velocity_convention="radio",
        )
        for s, hertz in zip(far_ladder(0.3), LADDER.values(), strict=True)
    ]
    (row,) = decompose_together(spectra, species="13CO").components
    assert row["excitation_temperature"].value == pytest.approx(25, rel=0.02)


@pytest.mark.parametrize("kinetic", [30, 60, 150, 400])
def test_hot_ammonia_is_one_cloud_and_flagged(kinetic):
    pair = oracle.ammonia_pair([(0, 1.0, kinetic, 8, 2e15)])
    (row,) = decompose_together(pair, species="NH3").components
    assert ("too_hot" in row["flags"]) == (kinetic > 40)
