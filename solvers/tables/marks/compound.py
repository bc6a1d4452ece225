"""A stream from a compound file, the container of an xls workbook. See Microsoft's [MS-CFB]."""

from collections.abc import Sequence
from struct import unpack, unpack_from

#: Numbers from here on end a chain of sectors, or mark an unused one.
_NO_SECTOR = 0xFFFFFFFA
_ENTRY_SIZE = 128
_SMALL_SECTOR = 64
_SECTORS_IN_HEADER = 109


def stream(data: bytes, names: Sequence[str]) -> bytes:
    """The stream that has the first of these names that the file knows."""
    size = 1 << unpack_from("<H", data, 30)[0]
    directory, _, small_below, small_start, _, extension, extensions = unpack_from("<7I", data, 48)
    # The header takes the room of one sector.
    sectors = data[size:]
    table_sectors = list(unpack_from(f"<{_SECTORS_IN_HEADER}I", data, 76))
    for _ in range(min(extensions, len(sectors) // size)):
        *more, extension = _numbers(sectors[extension * size : (extension + 1) * size])
        table_sectors += more
    table = _numbers(b"".join(sectors[k * size : (k + 1) * size] for k in table_sectors if k < _NO_SECTOR))
    listing = _chain(sectors, size, table, directory)
    entries: dict[str, tuple[int, ...]] = {}
    for at in range(0, len(listing), _ENTRY_SIZE):
        name = listing[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
        entries.setdefault(name.lower(), unpack_from("<II", listing, at + 116))
    start, length = next(entries[name.lower()] for name in names if name.lower() in entries)
    if length >= small_below:
        return _chain(sectors, size, table, start)[:length]
    # Short streams are packed together, in a stream that belongs to the first entry.
    packed = _chain(sectors, size, table, unpack_from("<I", listing, 116)[0])
    small_table = _numbers(_chain(sectors, size, table, small_start))
    return _chain(packed, _SMALL_SECTOR, small_table, start)[:length]


def _numbers(data: bytes) -> tuple[int, ...]:
    return unpack(f"<{len(data) // 4}I", data)


def _chain(sectors: bytes, size: int, following: Sequence[int], sector: int) -> bytes:
    parts: list[bytes] = []
    while sector < _NO_SECTOR:
        if len(parts) > len(following):
            raise ValueError("its sectors run in a circle")
        parts.append(sectors[sector * size : (sector + 1) * size])
        sector = following[sector]
    return b"".join(parts)
