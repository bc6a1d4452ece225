"""The files that a case names, so that no output replaces one, whether or not the command reads it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from solvers.market.history import several_files

#: A key `file` names a file in any table. These keys also do, when they hold a bare name in place of a table.
_BARE_FILE_KEYS = (("calibration", "swaptions"), ("calibration", "caps"))


def path_of(name: str, folder: Path) -> Path:
    """The file that a case in `folder` means by a name, which may have been written on Windows."""
    return folder / name.replace("\\", "/")


def named_files(tables: Mapping[str, Any], folder: Path) -> tuple[Path, ...]:
    """The absolute path of each file that the tables of a case in `folder` name. No file is opened.

    Keys may be dotted, so the changes of --set and the values of a sweep are searched in the same way:
    {"curve.file": ["a.csv", "b.csv"]} names two files. The tables need not be a valid case.
    """
    return with_matches(path_of(name, folder).absolute() for name in _file_names(tables))


def with_matches(files: Iterable[Path]) -> tuple[Path, ...]:
    """The files, each once, and after a pattern such as DGS*.csv also the files that match it now."""
    paths = []
    for file in files:
        paths.append(file)
        # Only a folder that exists can be searched.
        if os.path.isdir(file.parent):
            paths.extend(map(Path, several_files(file)))
    return tuple(dict.fromkeys(paths))


def _file_names(tables: Mapping[str, Any]) -> Iterator[str]:
    """Each text that stands under a key for files, alone or in a list."""
    # A loop and not a recursion, since the tables are not checked yet and may be nested to any depth.
    pending: list[tuple[tuple[str, ...], Any]] = [((), tables)]
    while pending:
        keys, value = pending.pop()
        if isinstance(value, Mapping):
            pending.extend(((*keys, *_words_of(key)), item) for key, item in value.items())
        elif isinstance(value, list | tuple):
            pending.extend((keys, item) for item in value)
        elif isinstance(value, str) and (keys[-1:] == ("file",) or keys in _BARE_FILE_KEYS):
            yield value


def _words_of(key: object) -> list[str]:
    """The parts of a dotted key, without the numbers that count into lists: "curve.file.2" gives curve and file."""
    return [part for part in str(key).split(".") if not part.isdecimal()]
