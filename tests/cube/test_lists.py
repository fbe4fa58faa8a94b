"""Spectra on their own channels, fitted into one catalogue."""

import pickle
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectrumCollection, SpectrumList
from synthetic import KMS, X, cube, observed, profile, seeded, spectrum, white
from testbed.line_oracle import FWHM, LIGHT

from specutils_agd import AGDWarning, Settings, decompose, decompose_cube, read_result

FLAM = u.erg / (u.s * u.cm**2 * u.AA)
LINES = {6564.61: 50, 6585.27: 29.6, 6549.86: 10}
REDSHIFTS = [0.05, 0.1, 0.02, 0.2]
NII = Settings(multiplet="halpha_nii")


def galaxy(z, step=1.0, size=400, seed=0):
    w = 6400 * (1 + z) + step * np.arange(size)
    rows = [(peak, (1 + z) * at, (1 + z) * at * 200 / (FWHM * LIGHT)) for at, peak in LINES.items()]
    return spectrum(profile(w, rows) + white(size, seed), w, FLAM, u.AA)


GALAXIES = [galaxy(z, 0.8 + 0.1 * i, 380 + 10 * i, i) for i, z in enumerate(REDSHIFTS)]


def save(path, one):
    table = QTable({"wavelength": one.spectral_axis.quantity, "flux": one.flux})
    table.write(path, format="ascii.ecsv", overwrite=True)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["a.ecsv", "β 50%41.ecsv", "c.ecsv", "a much longer name.ecsv"]
    for name, one in zip(names, GALAXIES, strict=True):
        save(name, one)
    return names


def assert_same_tables(fit, other):
    for name in ("summary", "components", "lines"):
        ours, theirs = getattr(fit, name), getattr(other, name)
        assert ours.colnames == theirs.colnames
        for column in ours.colnames:
            assert_array_equal(ours[column], theirs[column], column)


def test_each_spectrum_gets_what_it_would_get_alone(files):
    fit = decompose_cube(files, NII, region=(6500, 9000) * u.AA, noise=1.1 * FLAM)
    assert fit.summary["name"].tolist() == files
    assert_allclose(fit.summary["redshift"], REDSHIFTS, atol=2e-5)
    for i, one in enumerate(GALAXIES):
        alone = decompose(one, NII, region=(6500, 9000) * u.AA, noise=1.1 * FLAM)
        for name in ("components", "lines"):
            rows = getattr(fit, name)[getattr(fit, name)["spectrum"] == i]
            assert set(rows["spectrum_name"]) == {files[i]}
            assert rows.colnames[2:] == getattr(alone, name).colnames
            for column in rows.colnames[2:]:
                assert_array_equal(rows[column], getattr(alone, name)[column])
        assert_array_equal(fit[files[i]].residual.flux, alone.residual.flux)
        assert_array_equal(fit[i].residual.mask, alone.residual.mask)
        assert fit[i].measure()["flux_error"] == alone.measure()["flux_error"]


@pytest.mark.parametrize(
    "contain",
    [
        list,
        tuple,
        iter,
        SpectrumList,
        SpectrumCollection.from_spectra,
        lambda each: dict(enumerate(each)).values(),
    ],
)
@pytest.mark.filterwarnings("ignore:Not all spectra have associated")
def test_any_container_of_spectra_serves(contain):
    fit = decompose_cube(contain([galaxy(z) for z in REDSHIFTS]), NII)
    assert_allclose(fit.components["redshift"], REDSHIFTS, atol=2e-5)
    assert fit.summary["name"].tolist() == list("0123")


def test_a_table_gives_the_paths_and_the_redshifts_that_it_knows(files):
    known = Table({"file": files, "z": MaskedColumn([0.05, np.nan, 0.7, 0.2], mask=[0, 0, 1, 0])})
    assert len(decompose_cube(known.to_pandas()["file"], NII)) == 4
    fit = decompose_cube(known["file"], NII, redshift=known["z"], noise=[1, 1, 1.2, None])
    assert [fit[i].settings.redshift for i in range(4)] == [0.05, None, None, 0.2]
    assert fit.settings == NII and set(fit.summary["status"]) == {"ok"}


def test_a_mapping_names_the_spectra_and_their_redshifts():
    fit = decompose_cube(dict(zip("ab", GALAXIES, strict=False)), NII, redshift={"b": 0.1})
    assert (fit["a"].settings.redshift, fit["b"].settings.redshift) == (None, 0.1)
    assert list(fit.model_cube()) == ["a", "b"]
    parts = (each()["b"].flux for each in (fit.model_cube, fit.baseline_cube, fit.residual_cube))
    assert u.allclose(sum(parts), GALAXIES[1].flux, atol=1e-12 * FLAM)
    with pytest.raises(KeyError, match="no spectrum is named 'c'"):
        fit["c"]


def test_a_stack_may_have_a_redshift_for_each_row():
    w, rows = np.arange(6600, 7500.0), [(20, 6564.61 * (1 + z), 2) for z in (0.02, 0.12)]
    frame = {"rest_value": 6564.61 * u.AA, "velocity_convention": "optical"}
    stack = spectrum(profile(w, rows) + white((2, w.size)), w, FLAM, u.AA, **frame)
    fit = decompose_cube(stack, redshift=[0.12, 0.02])
    assert_allclose(fit.summary["redshift"], [0.12, 0.02], atol=1e-4)


@settings(seeded, max_examples=6)
@given(order=st.permutations(range(5)), size=st.integers(1, 5), workers=st.integers(1, 3))
def test_the_order_the_blocks_and_the_workers_change_nothing(order, size, workers):
    framed = spectrum(
        observed(),
        X + 1420e3,
        axis_unit=u.kHz,
        rest_value=1.42 * u.GHz,
        velocity_convention="radio",
    )
    plain = spectrum(observed(seed=1), X + 1420e3, axis_unit=u.kHz)
    spectra = [
        framed,
        plain,
        spectrum(white(50), X[:50] + 1e6, axis_unit=u.kHz),
        spectrum(observed()[:1], X[:1]),
        plain,
    ]
    with pytest.warns(AGDWarning, match="1 of 5 spectra failed"):
        usual = decompose_cube(dict(enumerate(spectra)), workers=1, block_size=5)
        other = decompose_cube({i: spectra[i] for i in order}, workers=workers, block_size=size)
    for name, key in (("summary", "name"), ("components", "spectrum_name")):
        ours, theirs = getattr(usual, name), getattr(other, name)
        assert ours.colnames == theirs.colnames
        for column in ours.colnames[1:]:
            assert_array_equal(theirs[column][theirs[key].argsort(kind="stable")], ours[column])
    assert np.isfinite(usual.components["velocity"]).tolist() == [True] * 3 + [False] * 6


def test_units_are_converted_to_those_of_most_spectra():
    one = GALAXIES[0]
    w, flux = one.spectral_axis.value, one.flux.value
    other = spectrum(flux * 1e-2, w / 10, u.W / u.m**2 / u.nm, u.nm)
    fit = decompose_cube([other, one, one], NII)
    for table, name in (
        (fit.components, "area_error"),
        (fit.components, "mean"),
        (fit.summary, "noise"),
    ):
        assert u.isclose(table[name][0], table[name][1], rtol=1e-4)
    assert (fit.components["mean"].unit, fit[0].components["mean"].unit) == (u.AA, u.nm)
    assert u.allclose(fit.lines["flux"][:3], fit.lines["flux"][3:6], rtol=1e-4)
    assert u.allclose(fit.measure()["centroid"], fit[1].measure()["centroid"], rtol=1e-7)


def test_a_unit_of_the_user_s_own_is_one_unit():
    own, frame = u.def_unit("adu_of_mine"), {"meta": {"velocity_convention": "radio"}}
    table = decompose_cube([spectrum(unit=own), spectrum(unit=own, **frame)]).components
    assert_array_equal(table["area"][:3], table["area"][3:])
    assert np.isfinite(table["area"]).all()


def test_a_unit_that_does_not_convert_costs_only_its_own_columns():
    one = GALAXIES[0]
    other = one.flux.to(u.Jy, u.spectral_density(one.spectral_axis))
    other = spectrum(other.value, one.spectral_axis.value, u.Jy, u.AA)
    with pytest.warns(AGDWarning, match="1 of 3 spectra have units .* noise, amplitude, area"):
        table = decompose_cube([other, one, one], NII).components
    assert np.isnan(table["amplitude"]).tolist() == [True, False, False]
    assert u.allclose(table["flux_Halpha"], table["flux_Halpha"][1], rtol=0.01)


def test_a_bad_file_costs_only_its_own_row(files, tmp_path):
    (tmp_path / "empty.fits").touch()
    save("radio.ecsv", spectrum(observed(), X + 1e3, FLAM, u.um))
    paths = ["empty.fits", *files[:2], "missing.fits", "radio.ecsv", tmp_path]
    with pytest.warns(AGDWarning, match="4 of 6 spectra failed.*empty.fits: .*and 1 more"):
        fit = decompose_cube(paths, NII, block_size=1)
    summary = fit.summary
    assert summary["status"].tolist() == ["failed", "ok", "ok", *["failed"] * 3]
    assert "no line is in the band" in summary["message"][4] and "folder" in summary["message"][5]
    for values in (summary["redshift"], summary["noise"], fit.maps["area"], fit.measure()["flux"]):
        assert np.isfinite(values).tolist() == [False, True, True, False, False, False]
    assert set(fit.lines["spectrum"]) == {1, 2} and "4 failed" in repr(fit)
    assert fit.plot().axes and fit.to_dask()["spectrum"].compute().tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"missing\.fits failed"):
        fit[3]


def test_the_warnings_of_many_spectra_are_one():
    spectra = [spectrum(observed(seed=seed) + 3 * (seed < 3)) for seed in range(4)]
    with pytest.warns(AGDWarning, match="in 3 of 4 spectra, the spectrum does not return") as told:
        summary = decompose_cube(spectra).summary
    assert len(told) == 1 and told[0].filename == __file__
    assert summary["status"].tolist() == ["poor fit"] * 3 + ["ok"]
    assert "continuum" in summary["doubts"][0] and "baseline=" in summary["message"][0]


def test_noise_gives_an_empty_catalogue(tmp_path):
    fit = decompose_cube([spectrum(white(size, size), X[:size]) for size in (100, 200)])
    fit.write(tmp_path / "fit.fits")
    again = read_result(tmp_path / "fit.fits")
    assert (len(again), len(again.lines), set(again.summary["status"])) == (0, 0, {"no signal"})


@pytest.mark.parametrize("stored", ["fit.fits", "progress"])
def test_a_catalogue_is_stored_whole_and_finds_its_files(files, stored, monkeypatch, tmp_path):
    monkeypatch.setattr("specutils_agd._records.lists._PIECE_SPECTRA", 1)
    with pytest.warns(AGDWarning, match="1 of 5 spectra failed"):
        fit = decompose_cube(["lost", *files], NII, checkpoint="progress", block_size=1)
    fit.write("fit.fits")
    monkeypatch.chdir(tmp_path.parent)
    again = read_result(tmp_path / stored)
    assert_same_tables(again, fit)
    assert_same_tables(pickle.loads(pickle.dumps(again)), fit)
    assert again[files[1]].measure()["flux"] == decompose(GALAXIES[1], NII).measure()["flux"]
    with fits.open(tmp_path / "fit.fits") as hdus:
        assert hdus["SUMMARY"].data["name"][-1] == files[-1]
        assert_array_equal(hdus["LINES"].data["flux"], fit.lines["flux"].value)
    for suffix in ("ecsv", "parquet"):
        again.write(tmp_path / f"fit.{suffix}")
        assert QTable.read(tmp_path / f"fit.{suffix}")["spectrum_name"].tolist() == files
    save(tmp_path / files[0], GALAXIES[2])
    with pytest.raises(ValueError, match="not the one that was decomposed"):
        again[1]
    with pytest.warns(AGDWarning, match="left out 1 of 4 spectra, such as a.ecsv"):
        assert np.isfinite(again.measure()["flux"]).sum() == 3


def test_spectra_from_memory_are_given_again(tmp_path):
    fit = decompose_cube(GALAXIES, NII)
    fit.write(tmp_path / "fit.fits")
    assert pickle.loads(pickle.dumps(fit))[2].redshift == fit.summary["redshift"][2]
    with pytest.raises(ValueError, match="does not hold the data"):
        read_result(tmp_path / "fit.fits").measure()
    with pytest.raises(ValueError, match="cube has 2 spectra, and 4"):
        read_result(tmp_path / "fit.fits", cube=GALAXIES[:2])


def test_a_checkpoint_resumes_mends_failures_and_refuses_other_data(files, monkeypatch, tmp_path):
    options = {"checkpoint": "progress", "block_size": 1}
    (tmp_path / files[2]).write_text("")
    with pytest.warns(AGDWarning, match="1 of 4 spectra failed"):
        decompose_cube(files, NII, **options)
    save(files[2], GALAXIES[2])
    (tmp_path / "progress/block-000000000000.npz").write_text("damaged")
    kept = {path: path.stat().st_ino for path in tmp_path.glob("progress/block*")}
    fit = decompose_cube(files, NII, **options)
    assert [path.stat().st_ino == kept[path] for path in sorted(kept)] == [False, True, False, True]
    assert_same_tables(fit, decompose_cube(files, NII))
    for change in (
        {"redshift": REDSHIFTS},
        {"noise": 1},
        {"region": (1, 9000) * u.AA},
        {"baseline": 0},
    ):
        with pytest.raises(ValueError, match="differs in its"):
            decompose_cube(files, NII, **options, **change)
    save(files[3], GALAXIES[0])
    with pytest.raises(ValueError, match="differs in its data, of spectrum 3"):
        decompose_cube(files, NII, **options)


def test_phases_are_those_of_each_spectrum():
    fit = decompose_cube([spectrum(), spectrum(observed(x=X[::2]), X[::2])])
    assert fit.phases()["cold_fraction"][1] == fit[1].phases()["cold_fraction"]


@pytest.mark.parametrize(
    ("data", "options", "error", "cause"),
    [
        ([], {}, ValueError, "no spectra in the list"),
        ([np.ones(9)], {}, TypeError, "item 0 is of type ndarray"),
        (["no.fits", "nor.fits"], {}, ValueError, "no spectrum could be fitted: no.fits"),
        ([cube()], {}, ValueError, "no spectrum could be fitted"),
        (GALAXIES, {"redshift": [0.1]}, ValueError, "1 values, and there are 4"),
        (GALAXIES, {"redshift": [0, 0, 0, -3]}, ValueError, "redshift must be"),
        (GALAXIES, {"redshift": {"x": 1}}, ValueError, "has the key 'x'"),
        (GALAXIES, {"noise": np.ones((4, 400))}, ValueError, "one number for each"),
        (GALAXIES, {"noise": -1}, ValueError, "noise must be positive"),
        (GALAXIES, {"region": (1, 2)}, TypeError, "region must be"),
        (GALAXIES, {"neighbors": True}, ValueError, "two spatial axes"),
        (cube(), {"redshift": [0, 0]}, ValueError, "give a cube one value"),
    ],
)
def test_wrong_arguments_are_refused(data, options, error, cause):
    with pytest.raises(error, match=cause):
        decompose_cube(data, **options)


@pytest.mark.parametrize("method", ["link", "explore"])
def test_what_needs_one_axis_or_neighbours_is_refused(method):
    with pytest.raises(ValueError, match=f"{method} needs"):
        getattr(decompose_cube(GALAXIES[:1], replace(NII, max_fwhm=900 * KMS)), method)()
