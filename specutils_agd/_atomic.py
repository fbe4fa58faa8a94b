"""Write a file whole or not at all."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def local_path(path: str | os.PathLike[str]) -> Path:
    """Expand ``~/`` and ``~user/``; ``~old.csv`` is the name of a file."""
    found = Path(path)
    return Path(os.path.expanduser(found)) if len(found.parts) > 1 or str(found) == "~" else found


def check_target(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Raise `OSError` unless a file may be written at ``path``."""
    target = local_path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give a file name")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; use overwrite=True (--overwrite) to replace it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    # Permissions do not tell of read-only mounts, access lists or what root may do.
    try:
        tempfile.TemporaryFile(dir=target.parent, prefix=".partial-").close()
    except OSError as error:
        raise PermissionError(
            f"cannot write {target}: the folder {target.parent} takes no files ({error.strerror})"
        ) from error
    return target


@contextmanager
def atomic_path(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes ``path`` on success."""
    target = check_target(path, overwrite)
    partial = target.with_name(f".partial-{secrets.token_hex(8)}{target.suffix}")
    try:
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        os.replace(partial, check_target(target, overwrite))
    except FileExistsError:
        raise
    except OSError as error:
        raise OSError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        partial.unlink(missing_ok=True)
