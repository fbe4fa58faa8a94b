"""Decompose each spectrum of a list as `decompose` would; one that fails costs only its row."""

import json
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.advice import ALSO, advise, check_continuum
from ..._core.decompose import solver_for
from ..._core.writable import record_of
from ..._exceptions import AGDWarning
from ..._inputs.axis import region_parts
from ..._inputs.spectra import warn_of_bad_errors
from ..._records.lists import Listed, ListFit, Units, split_units
from ..._records.posterior import summarize
from ..._records.quantities import component_columns
from ..._records.records import SpectrumFit
from ..._settings import check_integer, to_record
from ..._solver.codes import FAILED
from ..._solver.solution import column_names, make_table
from ..._store import describe_folder
from ..._store.blocks import BlockFolder, Outcome, StoredSolution
from ..._units import unit_record
from ..assembly import solve_blocks
from ..blocks import Block, plan
from ..checkpoint import Checkpoint, reserved
from ..engine import Engine, Run
from ..stopping import stop_if_asked
from .entries import Batch, Entries, Entry, checksum, digest, reason_of
from .result import ListDecomposition

# The most spectra in a task by default: a second or so of work, and little to lose.
_BLOCK_SPECTRA = 32
# A few spectra of any long list are doubted by chance; the summary shows those.
_WORTH_TELLING = 0.05
# A message names so many spectra, columns or causes.
_NAMED = 3


def _given(entry: Entry, fit: SpectrumFit, region: Any) -> dict[str, Any]:
    """Return, for JSON, what is needed besides its data to make a spectrum's record again."""
    noise = entry.noise
    if not isinstance(noise, str | None):
        noise = float(noise.to_value(fit.spectrum.unit) if hasattr(noise, "unit") else noise)
    spans = None if region is None else np.array(fit.spectrum.axis.spans(region))
    return {
        "redshift": entry.settings.redshift,
        "noise": noise,
        "region": None if spans is None else spans[np.isfinite(spans).all(axis=1)].tolist(),
        "axis_unit": _unit_record(fit.spectrum.axis.unit),
    }


@lru_cache(maxsize=64)
def _unit_record(unit: u.UnitBase | None) -> Any:
    return None if unit is None else unit_record(unit)


def _units_text(units: dict[str, Units]) -> str:
    described = {t: [(n, _unit_record(x)) for n, x in own.items()] for t, own in units.items()}
    return json.dumps(described)


def _fit_entry(entry: Entry) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, str], int]:
    """Return a spectrum's row of ``fits``, its other tables, its texts, and its bad errors."""
    spectrum, region, notes = entry.open()
    solver = solver_for(spectrum.axis, entry.settings, region)
    check_continuum(spectrum, entry.settings)
    fit = SpectrumFit(spectrum, solver, summarize(solver, spectrum, solver.solve(spectrum)))
    catalog = component_columns(solver, fit.solution.components, spectrum.unit)
    lines, tables, units = fit.line_columns(), fit.solution.tables, {}
    del catalog["flags"], lines["pixel"]
    row, units["fits"] = split_units(
        {"noise": fit.solution.fits["noise"] * spectrum.unit} | fit.redshifts()
    )
    row |= {name: fit.solution.fits[name] for name in column_names(tables.pop("fits"))}
    for name, columns in (("catalog", catalog), ("lines", lines)):
        values, units[name] = split_units(columns)
        tables[name] = make_table(values)
        row[f"n_{name}"] = np.array([len(tables[name])], np.int32)
    texts = {
        "units": _units_text(units),
        "given": json.dumps(_given(entry, fit, region)),
        "message": ALSO.join(filter(None, [*notes, advise(fit)])),
    }
    return row | {"checksum": [checksum(spectrum)]}, tables, texts, spectrum.count_bad_errors()


def _failure(reason: str) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, str], int]:
    """Return the same for a spectrum that could not be fitted; its tables have no columns."""
    whole = dict.fromkeys(("doubts", *(f"n_{name}" for name in Listed.NAMES[1:])), 0)
    row = {
        name: np.array([value], np.int32) for name, value in (whole | {"status": FAILED}).items()
    }
    row |= {"noise": np.array([np.nan]), "reduced_chi2": np.array([np.nan])}
    tables = dict.fromkeys(Listed.NAMES[1:], np.empty(0, []))
    return row, tables, {"units": "", "given": "", "message": reason}, 0


def _solve_batch(batch: Batch, block: Block, store: BlockFolder | None) -> Outcome | None:
    """Read and decompose some spectra. Store them if this machine can, or else return them."""
    parts, texts, bad_errors = [], dict[int, str](), 0
    for entry in batch.entries:
        stop_if_asked()
        stamp = 0 if store is None else entry.stamp()
        try:
            row, tables, own, count = _fit_entry(entry)
        except Exception as error:
            row, tables, own, count = _failure(entry.unnamed(reason_of(error)))
        keys = {name: digest(text) for name, text in own.items()}
        texts |= {keys[name]: text for name, text in own.items()}
        row |= {name: np.array([key], np.int64) for name, key in (keys | {"stamp": stamp}).items()}
        parts.append(Listed(make_table(row), **tables))
        bad_errors += count
    outcome = Outcome(Listed.join(parts), bad_errors, "", texts)
    return outcome if store is None else store.keep(block.first, outcome)


def _stamps(batch: Batch, block: Block) -> list[int]:
    return [entry.stamp() for entry in batch.entries]


def _resume(engine: Engine, entries: Entries, blocks: list[Block], store: Checkpoint) -> set[Block]:
    """Find the finished blocks. One is done again if a spectrum that failed has since changed."""
    loaded = ((block, store.blocks.load(block.first, len(block))) for block in blocks)
    stored = {
        block: (outcome.solution.fits["stamp"].copy(), outcome.solution.fits["status"] != FAILED)
        for block, outcome in loaded
        if outcome
    }
    done = set(stored)

    def compare(block: Block, found: list[int]) -> None:
        stamps, fitted = stored[block]
        if np.any((stamps != found) & fitted):
            raise store.refusal(
                f"data, of spectrum {block.first + np.argmax((stamps != found) & fitted)}"
            )
        if np.any(stamps != found):
            done.remove(block)

    engine.run(entries, list(stored), _stamps, compare)
    return done


def _describe_run(entries: Entries) -> dict[str, Any]:
    """Return what two runs must share, besides their data."""
    region = entries.region
    ends = region if region is None or callable(region) else region_parts(region)
    return {
        "shape": [len(entries)],
        "names": digest(json.dumps(entries.names)),
        "settings": to_record(entries.settings),
        "redshifts": digest(json.dumps(entries.redshifts)),
        "noise": digest(*(f"{noise}," for noise in entries.noises)),
        "region": str(ends),
        "way of reading": entries.reading,
    }


def failures(fit: ListFit) -> Iterator[tuple[str, str]]:
    """Yield the name of each spectrum that failed, with the reason."""
    for first, piece in fit.pieces():
        for i in np.flatnonzero(piece.fits["status"] == FAILED).tolist():
            yield fit.name(first + i), fit.texts[int(piece.fits["message"][i])]


def _listed(failed: list[tuple[str, str]]) -> str:
    """Name the first spectra that failed for different reasons."""
    firsts = {reason: name for name, reason in reversed(failed)}
    reasons = list(dict.fromkeys(reason for _, reason in failed))[:_NAMED]
    told = [f"{firsts[reason]}: {reason}" for reason in reasons]
    return "; ".join(told + [f"and {len(failed) - len(told)} more"] * (len(failed) > len(told)))


def warn_of_failures(result: ListDecomposition) -> None:
    """Warn the caller's caller of any spectra that could not be fitted."""
    if failed := list(failures(fit := record_of(result))):
        count = f"{len(failed)} of {len(fit.solution)} spectra"
        warnings.warn(f"{count} failed, as summary shows: {_listed(failed)}", AGDWarning, 3)


def _warn_of_list(fit: ListFit, bad_errors: int) -> None:
    """Warn of what many spectra share, and of units that cannot be joined."""
    warn_of_bad_errors(bad_errors, stacklevel=4)
    messages = Counter[str]()
    for _, piece in fit.pieces():
        for message in fit.messages(piece)[piece.fits["status"] != FAILED].tolist():
            messages.update(filter(None, message.split(ALSO)))
    told = [
        f"in {count} of {fit.n_fitted} spectra, {text}"
        for text, count in messages.most_common(_NAMED)
        if count > _WORTH_TELLING * fit.n_fitted
    ]
    count, names = fit.unlike()
    if count:
        listed = ", ".join(names[:_NAMED] + ["..."] * (len(names) > _NAMED))
        told.append(
            f"{count} of {fit.n_fitted} spectra have units that do not convert to the others', so "
            f"their {listed} are NaN in the tables; fit[name] has them"
        )
    if told:
        warnings.warn(ALSO.join(told), AGDWarning, stacklevel=4)


def decompose_list(
    entries: Entries,
    engine: Engine,
    block_size: int | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> ListDecomposition:
    """Do what `decompose_cube` does, for a list."""
    if block_size is None:
        block_size = min(-(-len(entries) // (8 * engine.workers)), _BLOCK_SPECTRA)
    run = Run(engine, check_integer("block_size", block_size, 1), checkpoint, progress)
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            folder = stack.enter_context(reserved(checkpoint))
            store = Checkpoint(folder, _describe_run(entries), run.block_size, None)
        blocks = plan((1, len(entries)), run.block_size if store is None else store.block_size)
        done = set() if store is None else _resume(engine, entries, blocks, store)
        work = partial(_solve_batch, store=None if store is None else store.blocks)
        solution, bad_errors, texts = solve_blocks(run, entries, blocks, work, store, done)
        fit = ListFit(
            entries.names, entries.files, entries.settings, entries.reading, texts, solution
        )
        if len(failed := list(failures(fit))) == len(entries):
            raise ValueError(f"no spectrum could be fitted: {_listed(failed)}")
        if isinstance(solution, StoredSolution):
            describe_folder(fit, solution)
    _warn_of_list(fit, bad_errors)
    return ListDecomposition(fit, entries.items)
