"""Where a model came from, if it was read from a case file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Origin:
    """A case's record of its model. It goes with the model, so that `solve(case.model, ...)` knows what the case does.

    It changes nothing in the equation. A model that was built in Python has an empty one.
    """

    #: The case's file, and all that the case names, read or not. No output may replace them.
    files: tuple[Path, ...] = ()
    #: What the readers of those files said.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Reads the case's model again, with further keys set.
    read_with_keys: Callable[[Mapping[str, Any]], Any] | None = None
    #: Reads it again under other parameters. It gives None if they change nothing in the model but its formulas.
    read_with_parameters: Callable[[dict[str, Any]], Any] | None = None
