"""Keep finished blocks on disk, so that a run can be resumed.

A checkpoint is a folder of blocks, with a manifest that describes the run.
"""

import hashlib
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import atomic_path, local_path
from .._exceptions import AGDWarning
from .._inputs.cubes import Source
from .._settings import from_record, to_record
from .._solver.calls import BandSolver
from .._store import version1
from .._store.blocks import MANIFEST, BlockFolder
from .._store.parts import axis_columns, solver_record

FORMAT = "specutils-agd checkpoint"
FORMAT_VERSION = 3


def describe_run(
    source: Source, solver: BandSolver, neighbors: bool, sample: str
) -> dict[str, Any]:
    """Return what two runs must share; ``sample`` is a fingerprint of some of the data."""
    inside = np.ones(1, bool) if solver.inside is None else solver.inside
    axes = axis_columns(solver)["axis"]
    run = {
        "shape": [source.axis.values.size, *source.frame.shape],
        "units": [source.axis.unit.to_string(), source.unit.to_string()],
        "spectral axis": hashlib.sha256(np.asarray(axes, "<f8").data).hexdigest(),
        "medium": "air" if source.axis.air else "vacuum",
        "data or noise": sample,
        "settings": to_record(solver.settings),
        "region": hashlib.sha256(np.packbits(inside).data).hexdigest(),
        "use of neighbors": neighbors,
    }
    if solver.keys:
        record = solver_record(solver, source.unit)
        run["spectra or species"] = {name: record[name] for name in ("spectra", "species", "span")}
    return run


@contextmanager
def reserved(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Make a checkpoint's folder if need be, and keep other runs out of it."""
    folder = local_path(path).resolve()
    if not (folder / MANIFEST).is_file() and (folder.is_file() or any(folder.glob("[!.]*"))):
        raise FileExistsError(f"{path} exists and is not a checkpoint; name a new or empty folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("ab")
    except OSError as error:
        raise OSError(f"cannot write the checkpoint {path}: {error.strerror}") from error
    # The system frees the lock when its process ends, however that happens. Where there are no
    # locks, blocks still carry the digest of their run, so two runs cannot be mixed.
    with lock:
        try:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(
                f"the checkpoint {path} is in use by another run; wait for that, or name "
                "another folder"
            ) from None
        except (ImportError, OSError):
            pass
        yield folder


class Checkpoint:
    """A reserved folder of finished blocks, made anew or checked against the run in hand.

    ``block_size``, ``pooled`` and the format ``version`` are those of the run that began it.
    """

    def __init__(self, folder: Path, run: dict[str, Any], block_size: int, pooled: Any) -> None:
        from .. import __version__

        self.folder, manifest = folder, folder / MANIFEST
        if not manifest.is_file():
            record = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
            record |= {"run": run, "block_size": block_size, "pooled": pooled}
            with atomic_path(manifest, overwrite=False) as partial:
                partial.write_text(json.dumps(record, indent=2) + "\n", "utf-8")
        began, stored = self._read(manifest)
        stored.setdefault("medium", run.get("medium"))  # earlier releases did not record it
        for name, value in json.loads(json.dumps(run)).items():
            if stored.get(name) != value:
                raise self.refusal(name)
        if began != __version__:
            warnings.warn(
                f"the checkpoint {folder} was begun by specutils-agd {began}, and this is "
                f"{__version__}; its finished blocks are kept, and may differ from new ones",
                AGDWarning,
                stacklevel=4,
            )

    def _read(self, manifest: Path) -> tuple[str, dict[str, Any]]:
        """Adopt a manifest; return the package's version in it, and its run."""
        try:
            record = json.loads(manifest.read_bytes())
            if record["format"] != FORMAT or record["format_version"] not in range(
                1, FORMAT_VERSION + 1
            ):
                raise ValueError("it is of a later format; upgrade specutils-agd")
            self.version = record["format_version"]
            self.block_size = max(int(record["block_size"]), 1)
            self.pooled = record["pooled"] if "pooled" in record else version1.pooled(record)
            digest = hashlib.sha256(json.dumps([record["run"], self.pooled]).encode())
            self.blocks = BlockFolder(self.folder, digest.hexdigest())
            # A later release may have more settings than the record names.
            settings = to_record(from_record(record["run"]["settings"]))
            run = json.loads(json.dumps(record["run"] | {"settings": settings}))
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"cannot use {manifest}: {error}") from error
        return record.get("version", version1.RELEASE), run

    def refusal(self, what: str) -> ValueError:
        """Return the error for a checkpoint whose run differs in ``what``."""
        return ValueError(
            f"the checkpoint {self.folder} is from a run that differs in its {what}; "
            "name another folder, or delete this one to start again"
        )
