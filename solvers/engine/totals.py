"""The running totals of some work, in memory or in a file from which the work can go on."""

import copy
import json
import logging
import math
import time
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hbeta import __version__
from hbeta.arrays import Array
from solvers.engine.tally import Tally
from solvers.storage.atomic import WriteError, replacing, writing
from solvers.storage.spool import Spool

#: Of a checkpoint. Earlier formats are read in `solvers/studies/legacy`.
FORMAT_VERSION = 4
#: Totals are written no more often than this.
SECONDS_APART = 0.5
#: What reading a damaged file can raise.
DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
#: A total is stored under its kind's prefix and its name.
_PREFIXES = {"sums": "sum", "minima": "min", "maxima": "max", "earliest": "first", "by_path": "paths", "by_run": "runs"}
_ROWS_READ_AT_ONCE = 256


@dataclass
class Batch:
    """What one batch of paths adds. Each of the `samples` has a row for each path that is kept."""

    tally: Tally
    samples: dict[str, Array] = field(default_factory=dict)


class OtherValuesError(Exception):
    """Stored totals began with other values than the same paths give now, so the two must not be mixed."""


class OtherCaseError(Exception):
    """The stored totals are all those of other cases."""


class Totals:
    """The sum of the first `batches`, which hold so many `paths`. `samples` have values of single paths."""

    def __init__(self) -> None:
        self.tally = Tally()
        self.samples: dict[str, Spool] = {}
        self.paths = 0
        self.batches = 0

    def add(self, batch: Batch, paths: int) -> None:
        """Add the next batch, of so many paths. Rounding depends on the order, so that must be fixed."""
        with writing(self._place()):
            for name, rows in batch.samples.items():
                if rows.size and name not in self.samples:
                    self.samples[name] = Spool(rows.shape[1:], self._file_of_sample(name))
                if rows.size:
                    self.samples[name].append(rows)
        self.tally.add(batch.tally)
        self.paths += paths
        self.batches += 1

    def begin_with(self, earlier: "Totals") -> None:
        """Go on from the totals of the same work on fewer paths, which have no samples."""
        self.tally = copy.deepcopy(earlier.tally)
        self.paths = earlier.paths
        self.batches = earlier.batches

    def save(self, now: bool = False) -> None:
        """Write them to their file, if they have one."""

    def close(self) -> None:
        for spool in self.samples.values():
            spool.close()

    def _place(self) -> Path | str:
        return "a temporary file"

    def _file_of_sample(self, name: str) -> Path | None:
        return None


class StoredTotals(Totals):
    """Totals that are kept in a `file`, with their samples beside it.

    The `fingerprint` is the values of the first few paths. It tells apart what no description can, such as two Python
    functions of one name. `before_saving` writes whatever else is needed to go on from the file.
    """

    #: How closely two fingerprints must agree, relatively and absolutely.
    tolerances = (1e-9, 1e-12)

    def __init__(self, file: Path, fingerprint: Array, before_saving: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self.file = file
        self.fingerprint = fingerprint
        #: Whether they were begun on a machine that rounds differently.
        self.rounds_differently = False
        self._before_saving = before_saving
        self._saved_at = -math.inf
        self._warned = False
        #: By sample, the rows that have been read and their checksum.
        self._checksums: dict[str, tuple[int, int]] = {}

    def load(self) -> None:
        """Read them from their file. Raises one of DAMAGE, or OtherValuesError."""
        with np.load(self.file) as stored:
            facts = self.facts_of(stored)
            tally = tally_of(stored)
            theirs = stored["fingerprint"]
        if theirs.shape != self.fingerprint.shape or not np.allclose(theirs, self.fingerprint, *self.tolerances):
            raise OtherValuesError
        for name, (shape, checksum) in facts["samples"].items():
            self.samples[name] = Spool(tuple(shape[1:]), self._file_of_sample(name), shape[0])
            if self._checksum(name) != checksum:
                raise ValueError(name)
        self.tally = tally
        self.paths = facts["paths"]
        self.batches = facts["batches"]
        self.rounds_differently = not np.array_equal(theirs, self.fingerprint)

    def save(self, now: bool = False) -> None:
        if not now and time.monotonic() - self._saved_at < SECONDS_APART:
            return
        self._saved_at = time.monotonic()
        samples = {name: (spool.shape, self._checksum(name)) for name, spool in self.samples.items()}
        header = self.header({"paths": self.paths, "batches": self.batches, "samples": samples})
        try:
            with writing(self.file.parent):
                self.file.parent.mkdir(parents=True, exist_ok=True)
            self._before_saving()
            with replacing(self.file) as draft:
                np.savez(draft, allow_pickle=False, fingerprint=self.fingerprint, **header, **flat(self.tally))
        except WriteError as error:
            # Samples need the disk. Without them all is in memory, so the work can still be finished and printed.
            if self.samples:
                raise
            if not self._warned:
                logging.getLogger("hbeta").warning(f"hbeta: {error} The work goes on without that checkpoint.")
            self._warned = True

    def header(self, facts: dict[str, Any]) -> dict[str, Any]:
        """Return the entries of the file that hold these facts."""
        return {"facts": json.dumps({"format_version": FORMAT_VERSION, "hbeta_version": __version__, **facts})}

    def facts_of(self, stored: Mapping[str, Array]) -> dict[str, Any]:
        """Return the facts that `header` was given."""
        return dict(json.loads(str(stored["facts"])))

    def _place(self) -> Path:
        return self.file.parent

    def _file_of_sample(self, name: str) -> Path:
        self.file.parent.mkdir(parents=True, exist_ok=True)
        return self.file.parent / f"{name}.bin"

    def _checksum(self, name: str) -> int:
        spool = self.samples[name]
        start, checksum = self._checksums.get(name, (0, 0))
        for first in range(start, spool.length, _ROWS_READ_AT_ONCE):
            checksum = zlib.crc32(spool.read(first, first + _ROWS_READ_AT_ONCE).tobytes(), checksum)
        self._checksums[name] = spool.length, checksum
        return checksum


def flat(tally: Tally) -> dict[str, Any]:
    """Return a tally's arrays under the names that they have in a file."""
    return {
        f"{prefix}/{name}": total for kind, prefix in _PREFIXES.items() for name, total in getattr(tally, kind).items()
    }


def tally_of(stored: Mapping[str, Array]) -> Tally:
    def under(prefix: str) -> dict[str, Array]:
        return {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}

    return Tally(**{kind: under(f"{prefix}/") for kind, prefix in _PREFIXES.items()})
