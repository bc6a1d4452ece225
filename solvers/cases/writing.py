"""A case's tables as a file."""

import copy
import os
from pathlib import Path
from typing import Any

import tomli_w

from solvers.equation.model import as_data
from solvers.inputs.keys import Data
from solvers.tables.text import printable


def case_text(case: Data, source: Path, target: Path | None) -> str:
    """For a file in the folder `target`, or anywhere. Its paths were relative to `source`."""
    return printable(_toml(_moved(copy.deepcopy(as_data(case)), source, target)))


def _moved(part: Any, source: Path, target: Path | None, is_file: bool = False) -> Any:
    """With each file's path as it is seen from the target."""
    if isinstance(part, dict):
        return {key: _moved(item, source, target, key == "file") for key, item in part.items()}
    if isinstance(part, list):
        return [_moved(item, source, target, is_file) for item in part]
    if not is_file or not isinstance(part, str) or os.path.isabs(part):
        return part
    file = source.resolve() / part.replace("\\", "/")
    try:
        return Path(os.path.relpath(file, target.resolve()) if target else file).as_posix()
    except ValueError:  # another drive
        return file.as_posix()


def _inline(part: Any) -> str:
    if isinstance(part, dict):
        return f"{{ {', '.join(_pair(*item) for item in part.items())} }}"
    if isinstance(part, list):
        return f"[{', '.join(map(_inline, part))}]"
    return tomli_w.dumps({"a": part})[4:-1]


def _pair(key: str, part: Any) -> str:
    return f"{tomli_w.dumps({key: 0})[:-2]}{_inline(part)}"


def _toml(case: Data) -> str:
    """Laid out as people write cases, so that more tables can be added below. tomli_w would inline the short ones."""
    blocks = [[_pair(key, part) for key, part in case.items() if not isinstance(part, dict | list)]]
    for name, part in case.items():
        headed = [(f"[{name}]", part)] if isinstance(part, dict) else []
        for head, keys in [(f"[[{name}]]", own) for own in part] if isinstance(part, list) else headed:
            below = {"bounds": keys.pop("bounds")} if name == "calibration" and "bounds" in keys else {}
            blocks.append([head, *(_pair(*item) for item in keys.items())])
            blocks += [[f"[{name}.{key}]", *(_pair(*item) for item in own.items())] for key, own in below.items()]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"
