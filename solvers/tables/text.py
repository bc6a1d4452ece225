"""From a file to text, whatever its encoding."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from hbeta.errors import InputError, brief, suggest
from solvers.storage.atomic import PathLike
from solvers.tables import record

MAX_BYTES = 200 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def printable(text: str) -> str:
    """A name that was saved in an old code page reaches Python with bytes that no output can hold."""
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)


def read_bytes(file: PathLike, limit: int = MAX_BYTES) -> bytes:
    try:
        path = Path(file)
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe has no size, and asking for the limit would reserve as much memory.
            data = b"" if size > limit else stream.read(size + 1 if size else limit + 1)
    except FileNotFoundError:
        beside = sorted(other.name for other in path.parent.iterdir()) if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        raise InputError(f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}") from None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read the file {brief(str(file))}: {getattr(error, 'strerror', error)}.") from None
    record.current().files.append(path.absolute())
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB. Cut it down to what is needed.")
    return data


def decode(data: bytes, name: str) -> str:
    """Digits and separators are the same in every code page, so a wrong guess can garble only labels."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and data[:2000].count(0) > len(data[:2000]) / 5:
        marked = ["utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"]
    try:
        text = data.decode(marked[0] if marked else "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise InputError(f"{name} is marked as {marked[0]} but is damaged. Save it again as UTF-8.") from None
        text = _legacy(data)
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file. Save it as CSV or xlsx.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(data: bytes) -> str:
    import charset_normalizer

    for encoding in ("cp932", "euc_jp", "gbk"):
        with suppress(UnicodeDecodeError):
            if any(sign in data.decode(encoding) for sign in "年月日"):
                return data.decode(encoding)
    # Statistics need more evidence than a few accents give.
    if sum(byte > 127 for byte in data[:20_000]) > 60 and (best := charset_normalizer.from_bytes(data).best()):
        western = data.decode("cp1252", errors="replace")
        if any(
            word and not any(map(str.isascii, word)) and word.isalpha() and len(word) > 3 for word in western.split()
        ):
            return str(best)
    return data.decode("cp1252", errors="replace")
