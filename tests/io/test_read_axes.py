"""A header gives one spectral axis: as a spectrum or a cube, converted at once or later."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from files import SKY, C, axis, line_cube, noted, write
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from specutils_agd import decompose, decompose_cube, read_cube, read_result, read_spectrum
from specutils_agd.io._read import holds_cube

HI = 1.420405752e9
REST = 6564.61e-10
# A value near the rest wavelength for each type, in each unit.
TYPES = {
    "FREQ": {"Hz": 4.56e14, "GHz": 4.56e5},
    "WAVE": {"m": 6.57e-7, "Angstrom": 6570.0},
    "AWAV": {"nm": 657.0},
    "WAVN": {"cm-1": 15220.0},
    "ENER": {"eV": 1.887},
    "WAVE-LOG": {"Angstrom": 6570.0},
    "AWAV-LOG": {"Angstrom": 6570.0},
    "WAVE-F2W": {"um": 0.657},
    "FREQ-W2F": {"Hz": 4.56e14},
    "FREQ-V2F": {"Hz": 4.56e14},
    **dict.fromkeys(["VRAD", "VOPT", "VELO", "VOPT-F2W", "VELO-F2V"], {"m/s": 9e6, "km/s": 9e3}),  # noqa: RUF024
    **dict.fromkeys(["FELO-HEL", "VELO-LSR", "VELO-OBS"], {"m/s": 9e6}),  # noqa: RUF024
    **dict.fromkeys(["ZOPT", "BETA", "ZOPT-F2W"], {None: 0.03}),  # noqa: RUF024
}
TARGETS = [
    ("FREQ", "GHz", None),
    ("WAVN", "1/cm", None),
    ("VRAD", "km/s", "radio"),
    ("VOPT", "km/s", "optical"),
    ("VELO", "m/s", "relativistic"),
]


@st.composite
def headers(draw):
    """Return the cards of axis ``i``, with the step in any of the forms that FITS has."""
    ctype = draw(st.sampled_from(sorted(TYPES)))
    unit, value = draw(st.sampled_from(list(TYPES[ctype].items())))
    step = value * draw(st.floats(1e-5, 1e-3)) * draw(st.sampled_from([1, -1]))
    pixel = draw(st.floats(-20, 20).map(lambda x: round(x, 2)))
    forms = [{"CDELT#": step}, {"CD#_#": step}, {"PC#_#": step}, {"PC#_#": 4, "CDELT#": step / 4}]
    forms.append({"PC#_#": 1, "CDELT#": step, "CD#_#": 3 * step})
    cards = axis("#", ctype, value, None, unit, pixel) | draw(st.sampled_from(forms))
    cards |= draw(st.sampled_from([{"RESTWAV": REST}, {"RESTFRQ": 1e3 * C / REST}]))
    if ctype[:4] == "VELO" and "2" not in ctype:
        # With no VELREF, an AIPS name takes the caller's convention, of which wcslib knows nothing.
        cards |= draw(st.sampled_from([{"VELREF": 2}, {"VELREF": 257}] + [{}] * (ctype == "VELO")))
    return lambda i: {key.replace("#", str(i)): x for key, x in cards.items()}


def by_wcslib(cards, ctype=None):
    with warnings.catch_warnings(action="ignore"):
        wcs = WCS(fits.Header(cards))
    if ctype and wcs.wcs.ctype[0].endswith("-LOG"):
        # wcslib converts no logarithms, so give it each wavelength as that of a linear axis.
        kind, points = wcs.wcs.ctype[0][:4], wcs.wcs_pix2world(np.arange(8), 0)[0]
        each = (axis(1, kind, x, 1e-12, "m") | {"RESTWAV": REST} for x in points)
        return u.Quantity([by_wcslib(one, ctype)[0] for one in each])
    if ctype:
        wcs.wcs.set()
        step = wcs.pixel_scale_matrix[0, 0]
        wcs = WCS(wcs.to_header(relax=True))  # sptr scales only CDELT.
        wcs.wcs.pc, wcs.wcs.cdelt = [[1]], [step]
        wcs.wcs.sptr(f"{ctype}-???")
    values = wcs.wcs_pix2world(np.arange(8), 0)[0] * wcs.wcs.cunit[0]
    return values * (C * u.km / u.s if values.unit == u.one else 1)


@settings(max_examples=120, deadline=None, derandomize=True, phases=[Phase.generate])
@given(cards=headers(), target=st.sampled_from(TARGETS))
def test_spectrum_cube_and_wcslib_agree(tmp_path_factory, cards, target):
    folder = tmp_path_factory.mktemp("axes")
    one = write(folder / "one.fits", np.ones(8), cards(1))
    many = write(folder / "many.fits", np.ones((8, 2, 2)), SKY | cards(3))
    spectrum, cube = noted(read_spectrum, one)[0], noted(read_cube, many)[0]
    (ctype, unit, convention), energy = target, cards(1)["CTYPE1"] == "ENER"
    options = {"axis_unit": unit, "velocity_convention": convention}
    later = cube.with_spectral_unit(unit, velocity_convention=convention)
    converted = [noted(read_spectrum, one, **options)[0], noted(read_cube, many, **options)[0]]
    for results, kind in (([spectrum, cube], None), ([*converted, later], ctype)):
        expected = by_wcslib(cards(1), kind)
        for result in results:
            found = (
                result.spectral_axis.quantity if hasattr(result, "flux") else result.spectral_axis
            )
            # A thousandth of a channel.
            tolerance = 1e-3 * abs(np.diff(expected.value)).min()
            # wcslib has the Planck constant of 1986.
            tolerance += (
                1e-6
                * abs(1e3 * C if ctype[0] == "V" else expected.value[0])
                * (energy and bool(kind))
            )
            assert_allclose(found.to_value(expected.unit), expected.value, rtol=0, atol=tolerance)
    assert later.spectral_axis.unit == u.Unit(unit)


def both(tmp_path, *definition, cards=(), **options):
    """Return the axis of a spectrum, having checked that a cube's is the same; and the note."""
    one = write(tmp_path / "one.fits", np.ones(8), axis(1, *definition) | dict(cards))
    many = write(
        tmp_path / "many.fits", np.ones((8, 2, 2)), SKY | axis(3, *definition) | dict(cards)
    )
    (spectrum, note), (cube, _) = (
        noted(read_spectrum, one, **options),
        noted(read_cube, many, **options),
    )
    assert cube.spectral_axis.unit == spectrum.spectral_axis.unit
    assert_allclose(cube.spectral_axis.value, spectrum.spectral_axis.value, rtol=1e-9, atol=1e-6)
    return spectrum.spectral_axis.quantity, note


@pytest.mark.parametrize("ctype", ["AWAV", "AWAV-LOG"])
def test_a_line_at_rest_in_air_has_no_velocity_by_any_route(tmp_path, ctype):
    # H-alpha is at 6562.80 Angstrom in air, here in channel 24.
    definition, flux = (ctype, 6562.80, 0.2, "Angstrom", 25), line_cube(sigma=1e-3)
    one = write(tmp_path / "one.fits", flux[:, 0, 0], axis(1, *definition) | {"RESTWAV": REST})
    many = write(tmp_path / "many.fits", flux, SKY | axis(3, *definition) | {"RESTWAV": REST})
    optical = {"velocity_convention": "optical"}
    spectrum, cube = read_spectrum(one, **optical), read_cube(many, **optical)
    assert_allclose(spectrum.spectral_axis[24].value, 6562.80)
    later = decompose_cube(cube.with_spectral_unit("km/s"))
    pixel = decompose(cube.with_spectral_unit("km/s")[:, 0, 0])
    found = [
        spectrum.velocity[24],
        decompose(spectrum).components["velocity"][0],
        decompose(cube[:, 0, 0]).components["velocity"][0],
        decompose_cube(cube).components["velocity"][0],
        later.components["mean"][0],
        pixel.components["mean"][0],
    ]
    assert_allclose(u.Quantity(found).to_value("km/s"), 0, atol=0.3)  # 0.005 Angstrom is 0.23.
    later.write(tmp_path / "fit.fits")
    assert read_result(tmp_path / "fit.fits")[0, 0].residual.flux.max() < 0.01 * u.K
    assert later.model_cube().spectral_axis.unit == "km/s"


@pytest.mark.parametrize("ctype", ["VRAD", "VOPT", "VELO", "VELO-F2V", "VOPT-F2W"])
def test_another_rest_value_moves_the_velocities_of_spectra_and_cubes_alike(tmp_path, ctype):
    options = {"cards": {"RESTFRQ": HI}, "velocity_convention": "radio"}
    old, _ = both(tmp_path, ctype, 9e3, 500.0, "km/s", **options)
    new, _ = both(tmp_path, ctype, 9e3, 500.0, "km/s", rest_value=2 * HI * u.Hz, **options)
    assert_allclose(new.value, (C + old.value) / 2)


@pytest.mark.parametrize(("ctype", "unit"), [("WAVN", "cm-1"), ("ENER", "eV")])
def test_cubes_in_wavenumber_and_energy_are_fitted(tmp_path, ctype, unit):
    cube = read_cube(write(tmp_path / "a.fits", line_cube(), SKY | axis(3, ctype, 2e3, 0.5, unit)))
    fit = decompose_cube(cube)
    for result in (fit, decompose(cube[:, 0, 0])):
        assert_allclose(result.components["mean"].to_value(unit), 2012, atol=0.02)
    assert_allclose(fit.model_cube().spectral_axis, cube.spectral_axis)


def test_felo_takes_the_rest_value_of_the_user(tmp_path):
    found, _ = both(tmp_path, "FELO-HEL", 9e3, 500.0, "km/s", rest_value=HI * u.Hz, axis_unit="Hz")
    assert_allclose(found[0].value, HI / (1 + 9e3 / C))
    assert_allclose(np.diff(found.value), -HI * 500 / C / (1 + 9e3 / C) ** 2)
    with pytest.raises(ValueError, match=r"needs a rest frequency; give rest_value"):
        both(tmp_path, "FELO-HEL", 9e3, 500.0, "km/s")


@pytest.mark.parametrize(
    ("ctype", "cards"),
    [("LOG-LINEAR", {}), ("WAVE", {"DC-FLAG": 1}), ("LINEAR", {"DC-FLAG": 1, "DISPAXIS": 3})],
)
def test_wavelengths_in_base_ten(tmp_path, ctype, cards):
    found, _ = both(tmp_path, ctype, 3.8, 0.01, cards=cards)
    assert_allclose(found.to_value(u.AA), 10 ** (3.8 + 0.01 * np.arange(8)))


def test_the_flag_for_logarithms_is_passed_over_where_they_cannot_be(tmp_path):
    found, _ = both(tmp_path, "WAVE", 5000.0, 2.0, "Angstrom", cards={"DC-FLAG": 1})
    assert_allclose(found.value, 5000 + 2 * np.arange(8))


@pytest.mark.parametrize(
    ("definition", "cards", "unit", "first"),
    [
        (("WAVELENGTH", 2.1, 2e-4), {}, "um", 2.1),
        (("WAVE", 650.0, 0.1), {}, "nm", 650),
        (("WAVE", 6.5e-7, 1e-10), {}, "nm", 650),
        (("FREQ", 1420.0, 0.01), {}, "MHz", 1420),
        (("FREQ", 1.42e9, 1e4), {}, "MHz", 1420),
        (("WAVN", 2100.0, 0.1), {}, "1/cm", 2100),
        (("VRAD", 1500.0, 20.0), {}, "km/s", 1500),
        (("VRAD", 1500.0, 20.0), {"VELREF": 257}, "km/s", 1.5),
        (("VRAD", 1500.0, 200.0), {}, "km/s", 1.5),
        (("LINEAR", 1500.0, 200.0), {}, "km/s", 1500),
    ],
)
def test_numbers_with_no_cunit_are_in_axis_unit_unless_plainly_si(
    tmp_path, definition, cards, unit, first
):
    found, _ = both(tmp_path, *definition, cards=cards, axis_unit=unit)
    assert_allclose(found[0].value, first)


@pytest.mark.parametrize(("velref", "velocity"), [(2, 9120.0), (257, 8850.75)])
def test_altrval_of_aips_gives_the_velocity_at_altrpix(tmp_path, velref, velocity):
    cards = {"RESTFREQ": HI, "VELREF": velref, "ALTRVAL": 1e3 * velocity, "ALTRPIX": 4.0}
    definition = ("FREQ", 1.37835117405e9, 97656.25, "Hz", 4.0)
    found, note = both(tmp_path, *definition, cards=cards, axis_unit="km/s")
    assert_allclose(found[3].value, velocity)
    assert "as ALTRVAL says" in note
    # Frequencies that state their frame have been moved already.
    assert (
        both(tmp_path, *definition, cards=cards | {"SPECSYS": "LSRK"})[0][3].value == definition[1]
    )


@pytest.mark.parametrize("frame", ["LSR", "HEL", "OBS", "EAR"])
def test_each_frame_of_class(tmp_path, frame):
    cards = {"RESTFREQ": 1e11, f"VELO-{frame}": 2e4}
    found, _ = both(tmp_path, "FREQ", 0.0, -1e5, cards=cards, axis_unit="km/s")
    assert_allclose(found.value, 20 + 1e-6 * C * np.arange(8))


@pytest.mark.parametrize(
    ("veldef", "velocity"),
    [
        ("RADI-LSR", C * (1 - 0.9)),
        ("OPTI-HEL", C * (1 / 0.9 - 1)),
        ("RELA-GAL", C * (1 - 0.81) / (1 + 0.81)),
        ("VELO-LSR", C * (1 - 0.81) / (1 + 0.81)),
    ],
)
def test_each_veldef_of_sdfits(tmp_path, veldef, velocity):
    hdu = fits.table_to_hdu(Table({"DATA": [np.ones(8)], "FLAGS": [np.arange(8) == 2]}))
    hdu.header.update(axis(1, "FREQ-OBS", 0.9 * HI, 1e4, "Hz"), RESTFREQ=HI, VELDEF=veldef)
    hdu.writeto(tmp_path / "sd.fits")
    spectrum, _ = noted(read_spectrum, tmp_path / "sd.fits", axis_unit="km/s")
    assert_allclose(spectrum.spectral_axis[0].value, velocity)
    assert np.flatnonzero(spectrum.mask).tolist() == [2]


def multispec(path, first, second, bands=(), **cards):
    text = f'wtype=multispec spec1 = "1 1 {first}" spec2 = "2 2 {second}"'
    cards |= {f"WAT2_{i // 68 + 1:03}": text[i : i + 68] for i in range(0, len(text), 68)}
    cards |= {"CTYPE1": "MULTISPE", "CTYPE2": "MULTISPE", "WAT1_001": "units=Angstrom"}
    return write(path, np.reshape(np.arange(18.0 * max(bands or [1])), (*bands, 2, 9)), cards)


P = np.arange(1.0, 10)
N = (P - 5) / 4
NONLINEAR = "2 5000. 1. 9 0. 1. 2."


@pytest.mark.parametrize(
    ("fields", "cards", "expected"),
    [
        ("0 5000. 2. 9 0.25 1. 2.", {}, (4998 + 2 * P) / 1.25),
        ("0 5000. 2. 200 0. 1. 2.", {"LTV1": -100.0}, 5198 + 2 * P),
        ("0 5000. 2. 200 0. 1. 2.", {"LTV1": 0.25, "LTM1_1": 0.5}, 4997 + 4 * P),
        ("1 3.7 0.01 9 0. 1. 2.", {}, 10 ** (3.69 + 0.01 * P)),
        (f"{NONLINEAR} 1. 0.5 1 3 1. 9. 5000. 10. 1.", {}, 5000.5 + 10 * N + 2 * N**2 - 1),
        (f"{NONLINEAR} 1. 0. 2 3 1. 9. 5000. 10. 2.", {}, 5000 + 10 * N + 3 * N**2 - 1),
        (f"{NONLINEAR} .25 4. 1 2 1 9 5000 10 .75 0 1 2 1 9 5004 14", {}, 5004 + 13 * N),
        # Cubic B-splines of evenly spaced coefficients are a line, six times as high.
        (f"{NONLINEAR} 1. 0. 3 2 1. 9. 800 801 802 803 804", {}, 6 * (802 + N)),
        (f"{NONLINEAR} 1. 0. 4 2 1. 9. 5000 5004 5012", {}, 5004 + np.where(N < 0, 4, 8) * N),
        (f"{NONLINEAR} 1. 0. 5 9 1 4 9 16 25 36 49 64 81", {}, P**2),
        (f"{NONLINEAR} 1. 0. 6 2 0 1 5000 9 5016", {}, 4998 + 2 * P),
    ],
)
def test_multispec_dispersion(tmp_path, fields, cards, expected):
    path = multispec(tmp_path / "echelle.fits", "0 4000. 1. 9 0. 1. 2.", fields, **cards)
    assert_allclose(read_spectrum(path, row=1).spectral_axis.to_value(u.AA), expected)


def test_multispec_bands_and_orders_cut_out(tmp_path):
    orders = ("0 4000. 1. 9 0. 1. 2.", "0 5000. 1. 9 0. 1. 2.")
    path = multispec(tmp_path / "a.fits", *orders, bands=[3], BANDID3="sigma - weights variance")
    assert not holds_cube(path)
    spectrum = read_spectrum(path, row=1)
    assert (spectrum.flux[0].value, spectrum.uncertainty.array[0]) == (9, 45)
    path = multispec(tmp_path / "b.fits", *orders, LTV2=-1.0)
    assert read_spectrum(path, row=0).spectral_axis[0] == 5000 * u.AA
    with pytest.raises(ValueError, match="cut short"):
        read_spectrum(multispec(path, f"{NONLINEAR} 1. 0. 1 3 1. 9. 5000.", ""), row=0)


VRAD = axis(3, "VRAD", 0.0, 500.0, "m/s") | {"RESTFRQ": HI}
TURNED = {"CD1_1": -0.008, "CD1_2": 0.006, "CD2_1": 0.006, "CD2_2": 0.008}
NO_STEPS = {key: x for key, x in (SKY | VRAD).items() if not key.startswith("CDELT")}
SWAPPED = axis(1, "DEC--TAN", 60.0, 0.01) | axis(2, "RA---TAN", 50.0, -0.01)


@pytest.mark.parametrize(
    ("cards", "sky"),
    [
        (NO_STEPS | TURNED | {"CD3_3": 500.0}, SKY | TURNED),
        (NO_STEPS | SKY | {"CD3_3": 500.0}, SKY),
        (SKY | VRAD | {"CROTA2": 30.0}, SKY | {"CROTA2": 30.0}),
        (SKY | VRAD | {"PC1_2": 0.1, "PC2_1": -0.2}, SKY | {"PC1_2": 0.1, "PC2_1": -0.2}),
        (SKY | VRAD | axis(4, "FREQ", 1.0, 0.0) | {"PC4_4": 0.0, "WCSAXES": 4}, SKY),
        (SWAPPED | VRAD, SKY),
    ],
    ids=["rotated CD", "CD3_3 beside CDELT", "CROTA", "PC", "leftover axis", "latitude first"],
)
def test_lines_and_positions_are_where_the_header_puts_them(tmp_path, cards, sky):
    cube, _ = noted(read_cube, write(tmp_path / "cube.fits", line_cube(), cards))
    found = decompose_cube(cube.with_spectral_unit(u.km / u.s)).components
    assert_allclose(found["mean"].value, [12] * 6, atol=0.02)
    assert_allclose(found["stddev"].value, 1.5, atol=0.02)
    with warnings.catch_warnings(action="ignore"):
        expected = WCS(sky).wcs_pix2world(found["x"], found["y"], 0)
    assert_allclose([found["ra"].value, found["dec"].value], expected, rtol=0, atol=1e-9)
    assert cube.shape == ((64, 3, 2) if cards["CTYPE1"] == "DEC--TAN" else (64, 2, 3))


@pytest.mark.parametrize("sky", [{}, axis(1, "LINEAR", 6.7, -1.0) | axis(2, "LINEAR", 0.05, -1.0)])
def test_a_cube_with_no_sky_has_positions_in_pixels(tmp_path, sky):
    flux = line_cube() * np.arange(1, 7).reshape(2, 3)
    path = write(tmp_path / "ifu.fits", flux, sky | axis(3, "LAMBDA", 6000.0, 0.5))
    cube, note = noted(read_cube, path)
    fit = decompose_cube(cube)
    assert "positions are in pixels" in note
    assert fit.components.colnames[:4] == ["spectrum", "x", "y", "amplitude"]
    assert_allclose(fit.maps["amplitude"].value, 5 * np.arange(1, 7).reshape(2, 3), rtol=0.01)
    assert_allclose(fit.maps["mean"].to_value(u.AA), 6012, atol=0.02)


@pytest.mark.parametrize("third", ["STOKES", "LINEAR", "DEC--SIN"])
def test_a_position_velocity_image_with_a_third_axis(tmp_path, third):
    flux = line_cube((1, 6))[:, 0] * np.arange(1, 7)
    cards = axis(1, "OFFSET", 0.0, 1.0) | axis(2, "VRAD", 0.0, 0.5, "km/s") | {"CTYPE3": third}
    path = write(tmp_path / "pv.fits", flux[None], cards)
    assert (holds_cube(path), holds_cube(path, row=2)) == (True, False)
    assert_allclose(read_spectrum(path, row=2).flux.value, flux[:, 2])
    assert_allclose(noted(read_cube, path)[0].unitless_filled_data[:, 0], flux)
    with pytest.raises(ValueError, match="use read_cube, or row="):
        read_spectrum(path)


def test_each_row_of_a_tilted_image_has_its_own_axis(tmp_path):
    cards = axis(1, "WAVE", 500.0, 2.0, "nm") | {"PC1_2": 0.25, "CRPIX2": 1.0}
    path = write(tmp_path / "slit.fits", np.ones((5, 8)), cards)
    assert_allclose(read_spectrum(path, row=4).spectral_axis.value, 502 + 2 * np.arange(8))
