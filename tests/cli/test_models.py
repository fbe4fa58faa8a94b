"""The options for raw bands and line models."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from specutils.utils.wcs_utils import vac_to_air
from synthetic import KMS, white
from testbed import line_oracle

from specutils_agd import Settings, read_result


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ("--auto", Settings.auto()),
        ("--auto --sign positive --baseline 1", Settings(baseline=1, clean=True)),
        ("--baseline auto --profile voigt", Settings(baseline="auto", profile="voigt")),
        ("--clean --resolution 1km/s", Settings(clean=True, resolution=1 * KMS)),
        ("--resolution 3e5 --multiplet hcn_10", Settings(resolution=3e5, multiplet="hcn_10")),
    ],
)
def test_options_become_settings(command, table, options, settings):
    assert command(f"fit {table()} --flux-unit K {options} -o result.fits").status == 0
    assert read_result("result.fits").settings == settings


def test_absorption_of_a_raw_continuum(command, table):
    name = table(flux=lambda v, line: (3 + v / 100) * np.exp(-2 * line))
    for option in ("--absorption", "--tau"):
        run = command(f"fit {name} --flux-unit Jy --auto {option} -o result.fits --overwrite")
        assert read_result("result.fits").components["amplitude"].value == pytest.approx([2], 0.01)
        assert ("baseline: a straight line; 0 channels ignored" in run.out) == (option != "--tau")


@pytest.mark.parametrize("rest", ["", "--rest 7701.0931Angstrom --convention optical"])
def test_wavelengths_in_air(command, rest):
    x = np.linspace(7700, 7703, 300)
    flux = np.exp(-line_oracle.optical_depth("ki_7699", x, 3e11, 10 / line_oracle.LIGHT, 1))
    air = vac_to_air(x * u.AA, method="Morton2000").value
    np.savetxt("star.txt", np.c_[air, flux + 0.005 * white(x.size)])
    options = f"--axis-unit Angstrom --air --absorption --multiplet ki_7699 {rest}"
    assert "column_density" in command(f"fit star.txt {options} -o lines.ecsv").out
    assert QTable.read("lines.ecsv")["velocity"].value == pytest.approx([10], abs=0.05)


def test_a_file_of_lines_is_an_input(command, table):
    QTable({"rest": [100] * u.GHz}).write("lines.ecsv")
    options = f"fit {table()} --flux-unit K --multiplet lines.ecsv"
    assert "1 component," in command(options).out
    assert "would replace the input" in command(f"{options} -o lines.ecsv --overwrite").err[0]


def test_training_keeps_the_model(command, table):
    name = table(flux=lambda v, line: (3 + v / 100) * np.exp(-2 * line))
    options = "--flux-unit Jy --auto --absorption --n-spectra 5"
    assert "accuracy 1.000" in command(f"train {name} {options} -o survey.json").out
    assert Settings.read("survey.json") == Settings.auto(absorption=True)
    assert "leave out --tau" in command(f"fit {name} --settings survey.json --tau").err[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--multiplet ammonia", "nh3_11"),
        ("--zero-level 0.1", "--absorption"),
        ("--zero-level some", "give a share or fit"),
        ("--redshift 0.1", "needs a line to place"),
        ("--lines lines.doc", "use .ecsv, .csv, .parquet, .fits, .tex"),
        ("--species water", "FeII"),
        ("--tau --resolution 1km/s", "use --absorption, and leave out --tau"),
        ("--resolution 0.5", "a plain number is a resolving power"),
        ("--resolution sharp", "--resolution needs a number"),
        ("--baseline spline", "give a degree or auto"),
        ("--air", "--air needs wavelengths"),
    ],
)
def test_a_wrong_option_gets_one_line(command, table, options, cause):
    run = command(f"fit {table()} --flux-unit K {options}")
    assert run.status != 0
    assert [cause in line for line in run.err] == [True]
