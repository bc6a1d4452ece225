"""How a result file remembers the files of its case, so that an export or a report does not replace one."""

import json
import os
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from solvers.inputs.files import named_files, with_matches
from solvers.storage.atomic import PathLike

#: The NetCDF attribute, a JSON list of paths. Those that are relative start from the result's folder.
ATTRIBUTE = "case_files"


def case_files_attribute(files: Iterable[Path], result_file: PathLike) -> dict[str, str]:
    """The attribute that records a case's files in `result_file`.

    Each file is listed twice. Its absolute path finds it after the result alone has moved, and its path from the
    result's folder finds it after both have moved together.
    """
    folder = _folder_of(result_file)
    names = []
    for file in files:
        # A name may be no valid path, and on Windows no relative path leads to another drive.
        with suppress(ValueError):
            real_path = Path(os.path.realpath(file))
            names.append(real_path.as_posix())
            names.append(Path(os.path.relpath(real_path, folder)).as_posix())
    return {ATTRIBUTE: json.dumps(list(dict.fromkeys(names)))}


def stored_case_files(attributes: Mapping[str, Any], result_file: PathLike) -> tuple[Path, ...]:
    """The absolute paths at which the files of a result's case may be, from the attributes of `result_file`.

    A result without the attribute does not say where its case was. The names in its case's text are then looked for
    from the result's folder and from the working folder.
    """
    folder = _folder_of(result_file)
    with suppress(KeyError, TypeError, ValueError):
        return with_matches(folder / name for name in json.loads(attributes[ATTRIBUTE]))
    try:
        tables = tomllib.loads(attributes["case"])
    except (TypeError, ValueError, RecursionError):
        # The text that a result is given from Python need not be TOML.
        return ()
    return (*named_files(tables, folder), *named_files(tables, Path()))


def _folder_of(result_file: PathLike) -> Path:
    """The folder that really holds the file, so that a link to the result gives the same one."""
    return Path(os.path.realpath(result_file)).parent
