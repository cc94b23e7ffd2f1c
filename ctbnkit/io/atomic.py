"""Writes a file so that readers see the old contents or the new, never a part."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a scratch path to write to, which replaces `path` if the block ends without an error.

    The scratch path ends in the same name, so writers that choose a format by suffix work on it.
    """
    named = Path(path).expanduser()
    try:
        # A link is followed and kept. A device or a pipe cannot be replaced, only written to.
        is_stream = named.exists() and not named.is_file() and not named.is_dir()
        target = named if is_stream else named.resolve()
        folder = (
            Path(tempfile.gettempdir() if is_stream else target.parent) / f".ctbnkit-{secrets.token_hex(6)}"
        )
        folder.mkdir(mode=0o700)
    except OSError as fault:
        raise OSError(fault.errno, fault.strerror, str(path)) from None
    try:
        scratch = folder / named.name
        yield scratch
        if is_stream:
            with open(scratch, "rb") as source, open(target, "wb") as stream:
                shutil.copyfileobj(source, stream)
        else:
            _replace(scratch, target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _replace(scratch: Path, target: Path) -> None:
    with open(scratch, "rb+") as file:
        os.fsync(file.fileno())
    if target.is_file():
        shutil.copymode(target, scratch)
    try:
        os.replace(scratch, target)
    except OSError as fault:
        raise OSError(fault.errno, fault.strerror, str(target)) from None
