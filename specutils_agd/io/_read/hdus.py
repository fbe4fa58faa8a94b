"""Choose the HDU that holds the data."""

from collections.abc import Callable
from typing import Any

from astropy.io import fits

from ..._files.report import option
from .quality import ERROR_NAMES, MASK_NAMES


def _same_table(first: Any, other: Any) -> bool:
    tables = not (first.is_image or other.is_image) and first.size == other.size
    return tables and fits.TableDataDiff(first.data, other.data, numdiffs=1).identical


def choose_hdu(
    hdus: list[Any],
    hdu: int | str | None,
    suits: Callable[[Any], bool],
    what: str,
    notes: list[str],
) -> int:
    """Return the index of the HDU asked for, or of the one that clearly holds the data."""
    if hdu is None and "AGDKIND" in hdus[0].header:
        raise ValueError("a stored result; open it with read_result, or 'specutils-agd plot'")
    names = [item.name.upper() for item in hdus]
    usable = [index for index, item in enumerate(hdus) if suits(item)]
    if not usable:
        raise ValueError(f"no HDU holds {what}")
    if hdu is None:
        usable = [i for i in usable if names[i] not in ERROR_NAMES + MASK_NAMES] or usable
        named = [i for i in usable if i == 0 or names[i] in ("FLUX", "SCI", "DATA", "SPECTRUM")]
        chosen = named or usable
        # ALFALFA's files repeat their table.
        if all(_same_table(hdus[chosen[0]], hdus[i]) for i in chosen[1:]):
            chosen = chosen[:1]
    else:
        chosen = [i for i in usable if str(hdu).upper() in (str(i), names[i])]
    listed = ", ".join(f"{i} {names[i]}".strip() for i in usable[:20])
    if len(chosen) != 1:
        problem = "several HDUs could be meant" if chosen else f"HDU {hdu!r} does not hold {what}"
        raise ValueError(f"{problem}; choose with {option('hdu')} from: {listed}")
    if hdu is None and len(usable) > 1:
        notes.append(f"read HDU {chosen[0]} of: {listed}")
    return chosen[0]
