import argparse
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, vstack

from specutils_agd import Settings, decompose, read_spectrum, simulate
from specutils_agd._cli import main, train


def run(line):
    parser = argparse.ArgumentParser()
    train.add_parser(parser.add_subparsers())
    return train.run(parser.parse_args(["train", "-o", "out.json", *line.split()]))


def write_spectrum(name, axis, flux):
    QTable({"velocity": axis, "flux": flux}).write(name)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, velocity, known, catalog):
    """Two spectra, their fits, a catalogue and a cube of 2 x 5 pixels, in the working folder."""
    monkeypatch.chdir(tmp_path)
    for i, name in enumerate("ab"):
        write_spectrum(f"{name}.ecsv", velocity, known.spectra.flux[i])
        known.truth[i].write(f"{name}-truth.ecsv")
    catalog.write("catalog.fits")
    header = fits.Header({"BUNIT": "K", "CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR"})
    header.update(CDELT1=-0.01, CDELT2=0.01, CUNIT1="deg", CUNIT2="deg")
    header.update(CTYPE3="VRAD", CUNIT3="km/s", CRPIX3=1, CRVAL3=-30, CDELT3=0.25)
    fits.writeto("cube.fits", known.spectra.flux.value.T.reshape(-1, 2, 5), header)


def test_fit_reads_what_train_writes(known, capsys, tmp_path):
    run("a.ecsv b.ecsv --truth a-truth.ecsv b-truth.ecsv --paper --log-alpha -2 --plot t.png")
    assert "<Training: accuracy 1.000" in capsys.readouterr().out
    trained = Settings.read("out.json")
    assert trained == Settings.paper(trained.log_alpha) and trained.log_alpha > -2
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    assert main(["fit", "a.ecsv", "--settings", "out.json"]) == 0
    assert f"{len(known.truth[0])} components" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_what_fit_writes_is_a_truth(suffix, capsys):
    decompose(read_spectrum("a.ecsv", axis_unit="m/s")).write(f"fit.{suffix}")
    run(f"a.ecsv --truth fit.{suffix}")
    assert "accuracy 1.000 (from 1.000)" in capsys.readouterr().out


def test_a_cube_is_trained_on_the_pixels_that_were_fitted(known, capsys):
    table = vstack([known.truth[7], known.truth[3]])
    table["spectrum"] = [7] * len(known.truth[7]) + [3] * len(known.truth[3])
    table.write("t.ecsv")
    run("cube.fits --truth t.ecsv")
    printed = capsys.readouterr().out
    assert "2 spectra" in printed and "accuracy 1.000" in printed


@pytest.mark.parametrize("source", ["cube.fits", "a.ecsv b.ecsv", "a.ecsv --catalog catalog.fits"])
def test_without_a_truth_it_simulates(source, capsys):
    run(f"{source} --n-spectra 6 --paper --log-alpha -2")
    printed = capsys.readouterr().out
    trained, initial = re.search(r"accuracy (\S+) \(from (\S+)\)", printed).groups()
    assert "6 spectra" in printed and float(trained) > 0.9 > float(initial)


def test_the_simulation_has_the_noise_of_the_data(velocity, monkeypatch):
    line = {"amplitude": [1], "mean": [0], "stddev": [2]}
    options = {"noise": 0.02, "n_components": 1, "absorption": True, "hanning": True}
    tau = simulate(velocity, line, 1, **options, seed=0).spectra.flux[0]
    write_spectrum("ratio.ecsv", velocity, np.exp(-tau))
    calls = []

    def spy(*arguments, **given):
        calls.append(given)
        return simulate(*arguments, **given)

    monkeypatch.setattr("specutils_agd._training.imitation.simulate", spy)
    run("ratio.ecsv --tau --flux-unit= --n-spectra 2")
    assert calls[0]["absorption"] and calls[0]["hanning"]
    assert calls[0]["noise"].value == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.ecsv b.ecsv --truth a-truth.ecsv", "truth covers 1 spectra, not 2"),
        ("a.ecsv --truth b.ecsv", r"b\.ecsv needs the columns amplitude"),
        ("a.ecsv --truth cube.fits", r"cube\.fits: no HDU holds a table"),
        ("a.ecsv --truth empty.csv", r"empty\.csv: the file is empty"),
        ("a.ecsv --tau", "it is not I/I0"),
        ("a.ecsv blank.ecsv", "differ in their units"),
        ("cube.fits --truth a-truth.ecsv", r"spectrum column is y \* 5 \+ x, up to 9"),
        ("cube.fits --tau", "is a cube; give it alone"),
        ("blank.ecsv", "no lines were found"),
        ("blank.ecsv --catalog catalog.fits", "no noise to simulate"),
        ("a.ecsv --paper --penalty 30", "--paper has settings of its own"),
        ("a.ecsv --n-spectra 0", "--n-spectra must be"),
        ("a.ecsv -o a.ecsv --overwrite", "would replace the input"),
        ("a.ecsv -o t.png --plot t.png", "name the same file"),
    ],
)
def test_faults_are_named_and_nothing_is_written(line, message, velocity, tmp_path):
    write_spectrum("blank.ecsv", velocity, np.zeros(velocity.size) * u.mK)
    (tmp_path / "empty.csv").touch()
    with pytest.raises(ValueError, match=message):
        run(line)
    assert not (tmp_path / "out.json").exists()


def test_settings_are_replaced_only_when_asked():
    Settings(penalty=30).write("start.json")
    Settings().write("out.json")
    with pytest.raises(FileExistsError):
        run("a.ecsv --truth a-truth.ecsv")
    run("a.ecsv --truth a-truth.ecsv --settings start.json --sign both --overwrite")
    assert Settings.read("out.json") == Settings(penalty=30, sign="both")
