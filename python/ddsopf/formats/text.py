"""The one place that opens an input file: size limit, encodings and line ends."""

import codecs
import os
from pathlib import Path

from ddsopf.errors import InputError

MAX_BYTES = 512 * 2**20  # twenty times PGLib's largest case
MAX_DEPTH = 32  # of brackets, blocks and structs inside one another

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 4096
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, or an InputError if it is missing, unreadable, empty or past MAX_BYTES."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give the path of a file.")
        with file.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe reports no size, so the read itself is bounded too.
            content = b"" if size > MAX_BYTES else stream.read(size or MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if max(size, len(content)) > MAX_BYTES:
        raise InputError(f"{file} is larger than {MAX_BYTES // 2**20} MiB, the limit for an input file.")
    if not content:
        raise InputError(f"{file} is empty.")
    return content


def read_text(path: str | os.PathLike[str]) -> str:
    """A text file's content in any common encoding, with "\\n" ending each line."""
    try:
        text = _decode(read_bytes(path))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not valid {error.encoding} text at byte {error.start}. Save it again as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file: it holds zero bytes. Check its format and its suffix.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # UTF-16 without a mark: mostly ASCII, so every second byte is zero.
    head = content[:_SNIFFED_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return content.decode("utf-16-le" if odd > even else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError:  # byte by byte, as edits in two editors leave both encodings in one file
        return content.decode(errors="surrogateescape").translate(_WINDOWS_1252)
