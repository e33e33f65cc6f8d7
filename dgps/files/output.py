"""Output that never harms what was there: not an input, and not the last good result."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dgps.errors import ConfigError


def refuse_overwriting(output: Path, inputs: Iterable[Path | None]) -> None:
    for source in inputs:
        if source and output.exists() and source.exists() and output.samefile(source):
            raise ConfigError(f"{output}: the output would overwrite an input; choose another name")


@contextmanager
def atomic_output(
    path: Path, inputs: Iterable[Path | None] = (), *, mode: int = 0o666
) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block succeeds. `-` is standard output."""
    if str(path) == "-":
        yield sys.stdout.buffer
        return
    refuse_overwriting(path, inputs)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.part")
    if target.exists():
        mode = target.stat().st_mode & 0o777
    try:
        descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
    except OSError as error:
        raise ConfigError(f"{path}: cannot write there: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
