"""Running totals on disk, from which an interrupted study goes on."""

import hashlib
import json
import logging
import math
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.tally import Tally
from solvers.storage.atomic import WriteError, beside, replacing, writing

SECONDS_APART = 0.5
DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
#: A total is stored under its kind's prefix and its name.
_PREFIXES = {"sums": "sum", "minima": "min", "maxima": "max", "earliest": "first", "by_path": "paths", "by_run": "runs"}


def flat(tally: Tally) -> dict[str, Array]:
    return {
        f"{prefix}/{name}": total for kind, prefix in _PREFIXES.items() for name, total in getattr(tally, kind).items()
    }


def tally_of(stored: Mapping[str, Array]) -> Tally:
    def under(prefix: str) -> dict[str, Array]:
        return {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}

    return Tally(**{kind: under(f"{prefix}/") for kind, prefix in _PREFIXES.items()})


def folder_of(out: Path) -> Path:
    return beside(out, ".checkpoint")


class Totals:
    """A tally and its count of paths, in a file that is named by the `facts` of the work.

    The `fingerprint`, some paths' values, tells apart what the facts cannot, such as two Python functions.
    """

    FORMAT_VERSION = 1

    def __init__(self, out: Path, facts: Any, fingerprint: Array) -> None:
        text = json.dumps(facts, default=str, sort_keys=True)
        text = json.dumps(json.loads(text, parse_float=lambda digits: round(float(digits), 10) + 0.0))
        self._file = folder_of(out) / f"study-{hashlib.sha256(text.encode()).hexdigest()[:20]}.npz"
        self._fingerprint, self._saved = fingerprint, -math.inf
        self._warned = False

    def load(self, strictly: bool) -> tuple[Tally, int]:
        """Nothing, if there is no file or a damaged one. `strictly`, one of other work is an error."""
        foreign = not self._file.exists() and any(self._file.parent.glob("study-*.npz"))
        with suppress(*DAMAGE), np.load(self._file) as stored:
            theirs = stored["fingerprint"]
            same = theirs.shape == self._fingerprint.shape and np.allclose(theirs, self._fingerprint, 1e-9, 1e-12)
            if same and stored["format_version"] <= self.FORMAT_VERSION:
                return tally_of(stored), int(stored["done"])
            foreign = True
        if foreign and strictly:
            raise InputError(
                f"The checkpoint in {self._file.parent} is from a different study, so it cannot be resumed. Restore "
                "that case and its options, or leave out --resume to start afresh."
            )
        return Tally(), 0

    def save(self, tally: Tally, done: int, now: bool = False) -> None:
        if not now and time.monotonic() - self._saved < SECONDS_APART:
            return
        self._saved = time.monotonic()
        facts: dict[str, Any] = {"format_version": self.FORMAT_VERSION, "done": done, "fingerprint": self._fingerprint}
        try:
            with writing(self._file):
                self._file.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._file) as draft:
                np.savez(draft, allow_pickle=False, **facts, **flat(tally))
        except WriteError as error:
            # The totals are all in memory, so the work can still be finished and printed.
            if not self._warned:
                logging.getLogger("hbeta").warning(f"hbeta: {error} The work goes on without that checkpoint.")
            self._warned = True

    def remove(self) -> None:
        with suppress(OSError):
            self._file.unlink(missing_ok=True)
            self._file.parent.rmdir()
