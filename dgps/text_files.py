"""Small text files as people save them."""

import codecs
from pathlib import Path

from dgps.errors import FormatError


def read_text(path: Path, max_bytes: int) -> str:
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise FormatError(f"{path}: larger than the limit of {max_bytes >> 20} MB for such a file")
    return decode_text(data)


def decode_text(data: bytes) -> str:
    """UTF-8, or UTF-16 with its byte-order mark, or else Windows-1252; lines end in LF."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
