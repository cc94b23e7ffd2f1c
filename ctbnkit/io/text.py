"""Turns a file's bytes into text: the one place that guesses at compression and encoding."""

import codecs
import gzip
import io
import os
import zlib

from ctbnkit.limits import MAX_TEXT_BYTES

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MARK = b"\x1f\x8b"
STANDARD_INPUT = 0  # its file descriptor


def read_text(
    source: str | os.PathLike[str] | int, error: type[Exception], *, max_bytes: int = MAX_TEXT_BYTES
) -> str:
    """The text of a file, which may be gzipped, with "\\n" line ends. Every fault is raised as `error`."""
    path = "standard input" if source == STANDARD_INPUT else source
    try:
        with open(source, "rb", closefd=not isinstance(source, int)) as file:
            packed = file.peek(2)[:2] == _GZIP_MARK
            data = _read_past(gzip.GzipFile(fileobj=file) if packed else file, max_bytes)
    except (gzip.BadGzipFile, EOFError, zlib.error) as fault:
        raise error(
            f"{path}: the gzip file is damaged or cut short ({fault}). Make or fetch it again."
        ) from None
    except (OSError, ValueError) as fault:
        raise error(f"{path}: cannot be read: {getattr(fault, 'strerror', None) or fault}.") from None
    if len(data) > max_bytes:
        raise error(f"{path}: holds more than the limit of {max_bytes:,} bytes of text.")
    text = _decode(data)
    if text is None or "\0" in text:
        raise error(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_past(file: io.BufferedIOBase, max_bytes: int) -> bytearray:
    """Reads in pieces, because `read(n)` reserves all n bytes at once."""
    data = bytearray()
    while len(data) <= max_bytes and (piece := file.read(1 << 22)):
        data += piece
    return data


def _decode(data: bytearray) -> str | None:
    for encoding in _likely_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _likely_encodings(data: bytearray) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # UTF-16 without a mark shows in the zero halves of its digits and punctuation.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")
