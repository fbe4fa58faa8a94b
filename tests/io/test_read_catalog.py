"""Tables of components are read as spectra in text are."""

import gzip

import astropy.units as u
import numpy as np
import pytest
from files import noted
from numpy.testing import assert_allclose
from specutils import Spectrum

from specutils_agd import decompose
from specutils_agd._training.catalogs import read_catalog

CLEAN = "amplitude,mean (km/s),fwhm (km/s)\n3.0,-5.0,4.7\n1.5,8.0,7.1\n"
FORMS = {
    "clean": CLEAN,
    "pandas": ",amplitude,mean (km/s),fwhm (km/s)\n0,3.0,-5.0,4.7\n1,1.5,8.0,7.1\n",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", " "),
    "trailing": CLEAN.replace("\n", ",\n") + ",,,\n",
    "title and remark": "My fits, 2020\n" + CLEAN.replace(")\n", ")\n# by eye, twice, at night\n"),
    "capitals": CLEAN.upper(),
    "units row": "amplitude,mean,fwhm\nK,km/s,km/s\n" + CLEAN.split("\n", 1)[1],
    "remarks": "amplitude,mean [km/s],fwhm [km/s],note\n3.0,-5.0,4.7,wide\n1.5,8.0,7.1,\n",
    "two lines in a cell": 'amplitude,mean (km/s),fwhm (km/s),note\n3,-5,4.7,"a\nb"\n1.5,8,7.1,c\n',
    "utf-16": gzip.compress(CLEAN.encode("utf-16")),
}


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return noted(read_catalog, path)[0]


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_ways_of_saving(tmp_path, content):
    table = read(tmp_path / "t.csv", content)
    found = [table[name] for name in ("amplitude", "mean", "fwhm")]
    assert_allclose(found, [[3, 1.5], [-5, 8], [4.7, 7.1]])
    assert table["mean"].unit == table["fwhm"].unit == u.km / u.s


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
@pytest.mark.parametrize("peaks", [[], [0], [-20, 0, 2.5]])
def test_what_fit_writes(tmp_path, suffix, peaks):
    v = np.linspace(-20, 20, 201)
    flux = np.random.default_rng(0).normal(0, 0.01, 201) + sum(
        np.exp(-((v - x) ** 2)) for x in peaks
    )
    result = decompose(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
    result.write(tmp_path / f"t.{suffix}")
    table = read_catalog(tmp_path / f"t.{suffix}")
    assert_allclose(table["mean"], peaks, atol=0.1)


def test_a_damaged_number_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"line 3 .*1,200"):
        read(tmp_path / "t.csv", CLEAN.replace("8.0", '"1,200.5"'))


def test_a_table_that_unpacks_to_gigabytes_is_refused(tmp_path):
    with pytest.raises(ValueError, match="limit of 32 MiB"):
        read(tmp_path / "t.csv.gz", gzip.compress(b"1,2,3\n" * 2**18) * 2000)
