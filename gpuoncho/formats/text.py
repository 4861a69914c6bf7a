"""Text files in whichever encoding and line ends an editor gave them."""

import codecs
import warnings
from pathlib import Path

from gpuoncho.errors import InputError, InputWarning

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# UTF-32's marks come first, because one of them starts with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_start(path: Path, count: int) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name and the folder.") from None


def is_hdf5(path: Path) -> bool:
    """A pipe is taken not to be, since a look would use up its first bytes."""
    return not path.expanduser().is_fifo() and read_start(path, len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def read_bytes(path: Path, most_bytes: int) -> bytes:
    content = read_start(path, most_bytes + 1)
    if len(content) > most_bytes:
        raise InputError(f"{path}: is over the limit of {most_bytes // 2**20} MB. Is it the right file?")
    return content


def decode(content: bytes, path: Path) -> str:
    try:
        text = content.decode(_encoding(content, path))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not text that can be read. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(content: bytes, path: Path) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:1000]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        if 0 in content:
            return "latin-1"  # anything will do: `decode` refuses it for its zero bytes
        line = content.count(b"\n", 0, error.start) + 1
        warnings.warn(
            f"{path}: line {line} is not UTF-8, so the file was read as Windows-1252. "
            "If accented names look wrong, save it as UTF-8.",
            InputWarning,
            stacklevel=2,
        )
        return "cp1252"
    return "utf-8-sig"
