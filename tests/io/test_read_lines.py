"""Tables of lines, of species and of an instrument's profile are read as spectra are."""

import gzip

import astropy.units as u
import pytest
from astropy.table import QTable
from files import noted

from specutils_agd import Multiplet, Settings
from specutils_agd._cli import _make_parser
from specutils_agd._cli.options import make_settings
from specutils_agd._models.species_tables import find_species

OH = Multiplet([1667.359, 1665.402] * u.MHz, [9, 5])
LINES = "rest (MHz),strength\n1667.359,9\n1665.402,5\n"
ION = "rest (Å),oscillator_strength,damping (1/s)\n2796.35,0.61,2.6e8\n2803.53,0.31,2.5e8\n"


def with_a_column(text, name, cell):
    names, *rows = text.splitlines()
    return "\n".join([f"{name},{names}", *(f"{cell},{row}" for row in rows)])


SAVED = {
    "clean": lambda text: text,
    "trailing commas": lambda text: text.replace("\n", ",\n") + ",,\n",
    "trailing commas in the rows": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "title": lambda text: f"Lines at rest, 2020,\n,\n{text}",
    "title with a name in it": lambda text: f"rest frequencies\n{text}",
    "capitals": lambda text: text.upper(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "  "),
    "names in a comment": lambda text: f"# {text}",
    "remarks": lambda text: f"# rest from the lab\n{text}# strength by eye\n",
    "a column of remarks": lambda text: with_a_column(text, "note", '"weak, blended"'),
    "pandas": lambda text: with_a_column(text, "", "0"),
    "quotes": lambda text: '"' + text.replace(",", '","').replace("\n", '"\r\n"')[:-1],
    "windows": lambda text: f"Données\n{text}".encode("cp1252"),
    "utf-16": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="MgII.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def multiplet(path):
    return noted(Settings, multiplet=path)[0].multiplet


@pytest.mark.parametrize("change", SAVED.values(), ids=SAVED)
def test_ways_of_saving(save, change):
    assert multiplet(save(change(LINES))) == OH
    (ion,), _ = noted(find_species, save(change(ION)))
    assert [(t.name, t.strength, t.damping) for t in ion.transitions] == [
        ("2796", 0.61, 2.6e8),
        ("2803", 0.31, 2.5e8),
    ]
    path = save(change("offset (km/s),response\n-1.5,0.5\n0.0,1.0\n1.5,0.25\n"))
    arguments = _make_parser().parse_args(["fit", "a.fits", "--resolution", str(path)])
    profile = noted(make_settings, arguments)[0].resolution
    assert (profile["offset"] == [-1.5, 0, 1.5] * u.km / u.s).all()
    assert profile["response"].tolist() == [0.5, 1, 0.25]


@pytest.mark.parametrize(
    "text",
    [
        "rest,strength\nMHz,\n----\n1667.359,9\n1665.402,5\n",
        "Rest_MHz,Strength\n1667.359,9\n1665.402,5\n",
        "# rest[MHz] strength\n1667.359,9\n1665.402,5\n",
    ],
)
def test_ways_of_giving_the_unit(save, text):
    assert multiplet(save(text)) == OH


@pytest.mark.parametrize("kind", ["fits", "votable", "ascii.ecsv", "ascii.ipac"])
def test_declared_formats(tmp_path, kind):
    table = QTable({"rest": OH.rest, "strength": [9, 5], "name": ["main", "side"]})
    table.write(tmp_path / "lines", format=kind)
    assert multiplet(tmp_path / "lines") == Multiplet(OH.rest, [9, 5], names=["main", "side"])


@pytest.mark.parametrize(
    ("text", "rest", "strengths"),
    [
        ("rest (MHz)\n1667,5\n1665,4\n", [1667.5, 1665.4], [1, 1]),
        ("rest (MHz),strength\n1667,5\n1665,4\n", [1667, 1665], [5, 4]),
        ("Survey 7, 2020\nrest (MHz),strength\n1667,5\n", [1667], [5]),
    ],
)
def test_the_names_tell_a_decimal_comma_from_a_separator(save, text, rest, strengths):
    assert multiplet(save(text)) == Multiplet(rest * u.MHz, strengths)


def test_names_stay_text(save):
    found = multiplet(save("name,rest (nm)\nNa,589.2\n0671,671.8\nnan,673.3\n"))
    assert found.names == ("Na", "0671", "nan")


def test_facts_in_comments(save):
    found = multiplet(save('"# Reference: 1665,402 MHZ",\n# opacity = yes,\n' + LINES))
    assert found == Multiplet(OH.rest, [9, 5], reference=OH.rest[1], opacity=True)


def test_the_table_of_class_with_decimal_commas(save):
    found = multiplet(save("2 ! lines\r\n0,5 1,75\r\n6,5 1,25 ! weak\r\n", "lines.hfs"))
    assert found == Multiplet([0.5, 6.5] * u.km / u.s, [1.75, 1.25], opacity=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LINES.replace("1667.359", "#N/A"), "row 1 has no rest"),
        (LINES.replace("1667.359,9", "#N/A,#N/A"), "row 1 has no rest"),
        (LINES.replace("1665.402", "#REF!"), "line 3 .*#REF!"),
        (LINES.replace("1667.359", "#NV"), "line 2 .*#NV"),
        (LINES.replace("1667.359", "about 1667"), "line 2 .*about 1667"),
        (LINES.replace(",5", ","), "row 2 has no strength"),
        (LINES + "1612.231,1,4\n", "line 4 "),
        (with_a_column(LINES, "name", "#N/A"), "row 1 has no name"),
        ("rest (GHz),strength\n90\n", "row 1 has no strength"),
        ("rest (GHz),strength\n90,high\n", "not text such as 'high'"),
        ("rest (GHz),strenght\n90,1\n", "did you mean strength"),
        ("rest (GHz),rest (MHz)\n90,1\n", "two columns are named 'rest'"),
        ("rest (air),strength\n90,1\n", "unit of the column 'rest \\(air\\)'"),
        ("rest\n90\n", r"needs a unit, as in 'rest \(MHz\)'"),
        ("90,1\n91,2\n", "no line names its columns"),
        ("# opacity: thick\n" + LINES, "true or false"),
        ("# reference: 1667\n" + LINES, "rest value with a unit"),
        ("\n", "is empty"),
        ("rest\n", "lists no lines"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(save, text, cause):
    with pytest.raises(ValueError, match=f"MgII.csv: not a usable table of lines: .*{cause}"):
        Settings(multiplet=save(text))


def test_a_table_of_class_must_count_its_lines(save):
    with pytest.raises(ValueError, match="the number of lines"):
        Settings(multiplet=save("3\n0 1\n", "lines.hfs"))
