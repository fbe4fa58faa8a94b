"""Tables in text files: astropy reads those that declare a format, and this module the rest."""

import csv
import io
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import charset_normalizer
import numpy as np
from astropy.table import Table

from .._units import BRACKETS, is_axis_unit, parse_unit
from .columns import Column, key_of

# In order of preference: most text in UTF-8 is also valid, as nonsense, in the last two.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# Spreadsheet errors such as #N/A and #DIV/0! are cells, not comments.
ERROR_CELL = r"#(N/[AD]|NV\b|¡?[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"\s*(?!{ERROR_CELL})[#%!]")
_SEPARATORS = (";", "\t", "|", None, ",")
_QUOTED_CELL = r'"(?<=[,;\t]")[^"]{0,1000}"(?=[,;\t\r\n]|$)'
_MAX_LINE = 20_000
_ROWS_AT_ONCE = 1000
_MAX_TITLES = 1000  # lines above the names of the columns
_NUMBER = re.compile(r"[-+]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_MISSING = frozenset(["", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "--", "indef"])
_USUAL_NAME = (
    r"(?i)^(v|t|tb|ta|x|y|tau|mean|fwhm|stddev|rms)\b|^(v_|t_|vel|vlsr|freq|wave|lam|flux|err|sig|"
    r"amp|chan)|[(\[]"
)
_TOTALS = re.compile(
    r'(?i)[\s,;"]*(grand )?(totals?|sums?|averages?|means?|medians?):?"?[\s,;|]+"?[-+.\d]'
)
_TO_PYTHON = str.maketrans(",d", ".e")


def read_table(
    content: bytes, notes: list[str], keys: Collection[str] = (), words: Collection[str] = ()
) -> tuple[list[Column], dict[str, Any]]:
    """Return the columns of a table in any form of text, and what is known about it.

    A table is found by its rows of numbers, or if the ``keys`` of its columns are known, by the
    line that names them. The columns with keys among ``words`` are then text, whatever they hold.
    """
    text = decode(content, notes)
    table = _declared_table(text)
    if table is None:
        return _named_table(text, keys, words, notes) if keys else table_of_numbers(text, notes)
    columns = [
        Column(c, name=name, unit_text=c.info.unit, ucd=str((c.info.meta or {}).get("ucd", "")))
        for name, c in table.columns.items()
    ]
    return columns, dict(table.meta)


def decode(content: bytes, notes: list[str]) -> str:
    """Return the text of a file."""
    matches = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=np.inf)
    match = min(matches, key=lambda each: _ENCODINGS.index(each.encoding))
    if not match.encoding.startswith("utf"):
        notes.append("not UTF-8, so read as Windows-1252")
    if not (text := str(match)).strip():
        raise ValueError("the file is empty")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError("neither FITS nor text in a known encoding; save it as FITS or UTF-8 text")
    return text


def _declared_table(text: str) -> Table | None:
    """Read ECSV, VOTable, IPAC and CDS tables, or return None for anything else."""
    if "<VOTABLE" in text[:4096]:
        # astropy allocates what these attributes claim, and follows links.
        claims = re.findall(r"""(?:nrows|arraysize)\s*=\s*["']([\dx]+)""", text)
        if any(np.prod(np.array(re.findall(r"\d+", x), float)) > len(text) for x in claims):
            raise OSError("the VOTable claims more data than the file holds; copy it again")
        if re.search(r"STREAM[^>]{0,1000}href", text):
            raise ValueError("the VOTable's data are in another file; save it with data included")
        body = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # Its encoding no longer applies.
        return Table.read(io.BytesIO(b'<?xml version="1.0"?>' + body.encode()), format="votable")
    for sign, name in (
        (r"\A# %ECSV", "ecsv"),
        (r"^\|.*\|\s*\n\|\s*(double|float|real|int|long|char)", "ipac"),
        (r"^Byte-by-byte Description", "cds"),
    ):
        if re.search(sign, text[:65536], flags=re.MULTILINE):
            return Table.read(text.splitlines(), format=f"ascii.{name}")
    return None


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        words = re.findall(r'"[^"]*"(?!\S)|\S+', line) if '"' in line else line.split()
        return [cell.strip('"') for cell in words]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _cells(line: str, separator: str | None) -> list[str]:
    return _split(re.sub(r"\s[#%!](\s.*)?$", "", line), separator)


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_value(cell: str) -> bool:
    return cell.lower() in _MISSING or bool(_NUMBER.fullmatch(cell))


def _filled(cells: list[str]) -> int:
    """Count the cells up to the last that is not empty."""
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1]), 0)


def _numeric(rows: list[list[str]]) -> list[int]:
    """Return the columns that hold mostly numbers."""
    return [
        k
        for k, column in enumerate(map(list, zip(*rows, strict=True)))
        if _count_numbers(column) >= max(sum(not _is_value(cell) for cell in column), 1)
        or all(cell and _is_value(cell) for cell in column)
    ]


@dataclass(frozen=True)
class _Layout:
    """What most rows agree on."""

    separator: str | None
    width: int
    needed: int  # the columns after these are empty, and a row may leave them out
    numeric: list[int]

    @classmethod
    def of(cls, rows: list[str]) -> "_Layout":
        votes: defaultdict[tuple[str | None, int], list[list[str]]] = defaultdict(list)
        for line in rows[:: len(rows) // 200 + 1]:
            # The first that fits, so that "1,5;2,5" is not split at its commas.
            for separator in _SEPARATORS:
                cells = _cells(line, separator)
                # In "1, 2" and "1 ,2" the comma is no decimal mark.
                if separator != "," and any(re.fullmatch(r"[^,]*,|,.*", cell) for cell in cells):
                    continue
                if _count_numbers(cells) > 1 and not (separator == "," and re.search(r"\d;", line)):
                    votes[separator, len(cells)].append(cells)
                    break
        if not votes:
            raise ValueError("holds no table: found no rows with two or more numbers")
        # Of equals the last, as titles come first.
        (separator, width), sample = max(reversed(votes.items()), key=lambda x: len(x[1]))
        return cls(separator, width, max(map(_filled, sample)), _numeric(sample))

    def fit(self, cells: list[str]) -> list[str] | None:
        """Give a row its right length, if only empty cells at its end are extra or missing."""
        if len(cells) < self.needed or _filled(cells) > self.width:
            return None
        return [*cells, *[""] * self.width][: self.width]

    def row(self, line: str) -> list[str] | None:
        """Return the cells of a line of data, or None."""
        cells = self.fit(_cells(line, self.separator))
        return cells if cells and all(_is_value(cells[k]) for k in self.numeric) else None

    def resembles_row(self, line: str) -> bool:
        """Damaged rows count too, so that they are reported and not skipped as titles."""
        cells = self.fit(_cells(line, self.separator)) or []
        digits = bool(cells) and all(re.search(r"\d", cells[k]) for k in self.numeric)
        # A spreadsheet's title is followed by empty cells, which would pass for missing values.
        titled = _filled(cells) == 1 and not _is_value(cells[0])
        return (self.row(line) is not None and not titled) or (digits and _count_numbers(cells) > 0)


def _is_numbering(lines: list[str], layout: _Layout) -> bool:
    """Say whether the first of some rows is the header ``0,1`` that pandas gives by default."""
    first, *rest = (layout.row(line) or [] for line in lines)
    names = [cell for cell in first if cell]
    if len(rest) < 2 or not all(rest) or names != [str(k) for k in range(len(names))]:
        return False
    # Channel 0 may well hold the value 1, but then channels 1 and 2 follow.
    return not first[0] or [cells[0] for cells in rest] != ["1", "2"]


def _lines(text: str, notes: list[str]) -> tuple[list[str], list[int], list[int]]:
    """Return the lines, which of them are not empty, and which of those may be rows."""
    # A spreadsheet's cell of remarks may hold several lines.
    text = re.sub(_QUOTED_CELL, lambda cell: " ".join(cell[0].splitlines()), text)
    lines = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").splitlines()
    if max(map(len, lines)) > _MAX_LINE:
        raise ValueError(
            f"a line is past the limit of {_MAX_LINE} characters; put channels in rows"
        )
    filled = [i for i, line in enumerate(lines) if line.strip(' \t,;"')]
    rows = [i for i in filled if lines[i][0].isdigit() or not _COMMENT.match(lines[i])]
    for i in rows[-3:]:
        if _TOTALS.match(lines[i]) and re.search(r"\d", lines[i]) and i != rows[0]:
            notes.append(f"line {i + 1} ({lines[i].strip()[:60]!r}) skipped as a row of totals")
            rows.remove(i)
    return lines, filled, rows


def table_of_numbers(text: str, notes: list[str]) -> tuple[list[Column], dict[str, Any]]:
    """Read two or more columns of numbers; return them and the lines above them."""
    lines, filled, rows = _lines(text, notes)
    layout = _Layout.of([lines[i] for i in rows])
    start = next(n for n, i in enumerate(rows) if layout.resembles_row(lines[i]))
    above = [lines[i] for i in filled if i < rows[start]]
    names, units = _labels(above, layout)
    if start and _count_numbers(_cells(title := lines[rows[start - 1]], layout.separator)):
        notes.append(f"line {rows[start - 1] + 1} ({title.strip()[:60]!r}) skipped as a title")
    if not any(names) and _is_numbering([lines[i] for i in rows[start : start + 3]], layout):
        notes.append(f"line {rows[start] + 1} read as the numbers of the columns")
        names = [cell and f"column {cell}" for cell in layout.row(lines[rows[start]]) or []]
        start += 1
    columns = _columns(lines, rows[start:], layout, notes)
    return _labelled(columns, names, units), {"comments": above}


def _find_names(
    lines: list[str], filled: list[int], keys: Collection[str]
) -> tuple[int, str | None, list[str]]:
    """Return the line that is most like the names ``keys``, its separator and its cells."""
    found = []
    for i in filled[:_MAX_TITLES]:
        line = lines[i].lstrip("#%! ")
        for separator in (*(s for s in _SEPARATORS if s and s in line), None):
            cells = _cells(line, separator) if separator else _words(line)
            if known := sum(key_of(cell) in keys for cell in cells):
                rank = known, not _COMMENT.match(lines[i]), known - _filled(cells), -i
                found.append((rank, (i, separator, cells)))
                break
    if not found:
        raise ValueError(f"no line names its columns, with names such as {', '.join(keys)}")
    return max(found, key=lambda each: each[0])[1]


def _named_table(
    text: str, keys: Collection[str], words: Collection[str], notes: list[str]
) -> tuple[list[Column], dict[str, Any]]:
    """Read the rows under a line of names, of which there may be none; return the other lines."""
    lines, filled, rows = _lines(text, notes)
    heading, own, names = _find_names(lines, filled, keys)
    rows = [i for i in rows if i > heading and not re.fullmatch(r"[-=_+|,;\s]{3,}", lines[i])]
    blank, units = _Layout(own, len(names), 1, []), list[str | None]([None] * len(names))
    if rows and (below := _heading(lines[rows[0]], blank)) and (stated := _units_row(below)):
        units, rows = stated, rows[1:]

    def sample(separator: str | None) -> list[list[str]]:
        cells = (blank.fit(_cells(lines[i], separator)) for i in rows[:: len(rows) // 200 + 1])
        return list(filter(None, cells))

    # Names in a comment may be split by spaces, above rows that are split by commas.
    ways = (own, *_SEPARATORS) if _COMMENT.match(lines[heading]) else (own,)
    separator = max(ways, key=lambda way: sum(map(_count_numbers, sample(way))))
    texts = [k for k, name in enumerate(names) if key_of(name) in words]
    numeric = [k for k in _numeric(sample(separator)) if k not in texts]
    layout = _Layout(separator, len(names), max(numeric, default=0) + 1, numeric)
    columns = _columns(lines, rows, layout, notes, texts)
    others = [lines[i] for i in filled if i < heading or _COMMENT.match(lines[i])]
    return _labelled(columns, names, units), {"comments": others}


def _labelled(columns: list[np.ndarray], names: list[str], units: list[str | None]) -> list[Column]:
    table = [Column(x, None, n, text) for x, n, text in zip(columns, names, units, strict=True)]
    # pandas puts its index first, with no name.
    if any(names) and len(table) > 2 and not table[0].name:
        table[0].name = "index"
    # A separator at the end of each row leaves a column with nothing in it.
    while not table[-1].name and table[-1].values.dtype.kind == "f":
        if not np.isnan(table[-1].values).all():
            break
        table.pop()
    return table


def _plain_numbers(lines: list[str], layout: _Layout) -> np.ndarray | None:
    """Read rows at once if every cell is a number that NumPy knows, as in most long files."""
    if layout.separator != ",":
        lines = "\n".join(lines).replace(",", ".").split("\n")
    try:
        numbers = np.loadtxt(lines, delimiter=layout.separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape == (len(lines), layout.width) else None


def _columns(
    lines: list[str],
    rows: list[int],
    layout: _Layout,
    notes: list[str],
    texts: Collection[int] = (),
) -> list[np.ndarray]:
    """Return the numbers of each column; or its cells, if it holds text or is among ``texts``."""
    values, worded = array("d"), set(texts)
    kept: dict[int, list[str]] = {k: [] for k in range(layout.width) if k not in layout.numeric}
    marks: dict[str, int] = {}

    def read_row(i: int) -> None:
        if (cells := layout.row(lines[i])) is None:
            raise ValueError(
                f"line {i + 1} ({lines[i].strip()[:60]!r}) does not hold {len(layout.numeric)} "
                f"plain numbers in {layout.width} columns; correct it, or start it with '# '"
            )
        for k, cell in enumerate(cells):
            if k in kept:
                kept[k].append(cell)
                if k in worded or not _is_value(cell):
                    worded.add(k)
                    cell = ""
            cell = cell.lower()
            values.append(np.nan if cell in _MISSING else float(cell.translate(_TO_PYTHON)))
            for mark in ".,":
                if mark in cell:
                    marks.setdefault(mark, i + 1)

    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[first : first + _ROWS_AT_ONCE]
        block = [lines[i] for i in some]
        if kept or (plain := _plain_numbers(block, layout)) is None:
            for i in some:
                read_row(i)
            continue
        values.frombytes(plain.tobytes())
        for mark in {".", ","} - {layout.separator, *marks}:
            if mark in "".join(block):
                marks[mark] = 1 + next(i for i in some if mark in lines[i])
    if len(marks) == 2:
        raise ValueError(
            f"numbers have a comma on line {marks[',']} and a point on line {marks['.']}; "
            "use one decimal mark and no thousands separators"
        )
    if "," in marks:
        notes.append("commas read as decimal marks")
    numbers = np.reshape(values, (-1, layout.width)).T
    return [np.array(kept[k], object) if k in worded else x for k, x in enumerate(numbers)]


def _words(line: str) -> list[str]:
    """Split names at spaces; a unit in brackets belongs to the name before it."""
    words = re.finditer(rf'"[^"]*"|{BRACKETS}|[^\s(\[]+(\s*{BRACKETS})?', line)
    return [word[0].strip('",') for word in words]


def _heading(line: str, layout: _Layout) -> list[str] | None:
    """Split a line into one label for each column, if it has that many."""
    line = line.lstrip("#%! ")
    ways = [_cells(line, layout.separator)] if layout.separator and line else []
    return next(filter(None, map(layout.fit, [*ways, _words(line)])), None)


def _units_row(cells: list[str]) -> list[str | None] | None:
    """Return the units in a row that holds them and not names."""
    texts = [re.sub(rf"^{BRACKETS}$", r"\1", cell) for cell in cells]
    # A lone letter, such as A or m, is more likely a name than a unit.
    if any(is_axis_unit(parse_unit(x)) and len(c) > 1 for x, c in zip(texts, cells, strict=True)):
        return [None if parse_unit(text) is None else text for text in texts]
    return None


def _labels(above: list[str], layout: _Layout) -> tuple[list[str], list[str | None]]:
    """Take names, and any row of units, from the lines ``above`` the numbers."""
    nameless, unitless = [""] * layout.width, list[str | None]([None] * layout.width)
    # The CASA viewer and CARTA label the axes of their plot.
    axes = dict(re.findall(r"(?m)^# ?([xye])Label: *(.*\S)", "\n".join(above)))
    if {"x", "y"} <= axes.keys() and layout.needed == len(axes):
        error = [f"error {re.sub(r'[^]]*$', '', axes['e'])}"] if "e" in axes else []
        return [axes["x"], axes["y"], *error, *nameless][: layout.width], unitless
    worded = [line for line in above if re.search(r"[^\W\d]", line)]
    headings = [(line, cells) for line in worded[-200:] if (cells := _heading(line, layout))]
    # Remarks may follow the names, and have as many words: take the last line that is like names.
    like = [k for k, heading in enumerate(headings) if _is_like_names(*heading, layout)]
    bare = [k for k in like if not _COMMENT.match(headings[k][0])]
    last = [k for k, (line, _) in enumerate(headings) if line == worded[-1]]
    if not (ranked := bare or like or last):
        return nameless, unitless
    best = ranked[-1]
    cells = headings[best][1]
    if units := _units_row(cells):
        return headings[best - 1][1] if best else nameless, units
    below = headings[best + 1][1] if headings[best + 1 :] else []
    return cells, _units_row(below) or unitless


def _is_like_names(line: str, cells: list[str], layout: _Layout) -> bool:
    separated = layout.separator is not None and layout.separator in line
    known = sum(bool(re.search(_USUAL_NAME, cell)) for cell in cells)
    plain = separated and not _COMMENT.match(line) and not _count_numbers(cells)
    return plain or 2 * known >= _filled(cells) or _units_row(cells) is not None
