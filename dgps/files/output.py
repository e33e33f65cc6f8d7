"""Output that never harms what was there: not an input, and not the last good result."""

import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from dgps.errors import ConfigError


def refuse_overwriting(output: Path, inputs: Iterable[Path | None]) -> None:
    for source in inputs:
        if source and output.exists() and source.exists() and output.samefile(source):
            raise ConfigError(f"{output}: the output would overwrite an input; choose another name")


def refuse_repeats(outputs: Iterable[Path | None]) -> None:
    seen = set()
    for output in filter(None, outputs):
        if output.resolve() in seen:
            raise ConfigError(f"{output}: this output is named twice; give each its own file")
        seen.add(output.resolve())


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
        with io.BufferedWriter(_NamedFile(path, "w", path)) as file:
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
        with io.BufferedWriter(_NamedFile(descriptor, "w", path)) as file:
            yield file
            file.flush()
            with _naming(path):
                os.fsync(descriptor)
                partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def scratch_file(folder: Path | None) -> Iterator[BinaryIO]:
    """Nameless, so that not even a crash leaves it behind. None is the system's own folder."""
    from tempfile import TemporaryFile, gettempdir

    folder = folder or Path(gettempdir())
    with _naming(folder), TemporaryFile(dir=folder) as file:
        descriptor = os.dup(file.fileno())
    with io.BufferedRandom(_NamedFile(descriptor, "r+", folder)) as named:
        yield named


class _NamedFile(io.FileIO):
    """The system's error for a full disk does not say which file was being written."""

    def __init__(self, file: Path | int, mode: str, path: Path) -> None:
        super().__init__(file, mode)
        self._path = path

    def write(self, data: Any) -> int:
        with _naming(self._path):
            return super().write(data)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write there: {error.strerror}", str(path)) from None
