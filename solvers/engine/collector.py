"""Gathers batches, in order, into the totals of a run."""

from pathlib import Path

from solvers.engine.simulation import Batch
from solvers.engine.tally import Tally
from solvers.storage.spool import Spool


class Collector:
    """`samples` hold each output, and the legs, on the first paths. With a `folder` they are written there."""

    def __init__(self, folder: Path | None = None) -> None:
        self.done, self._folder = 0, folder
        self.tally = Tally()
        self.samples: dict[str, Spool] = {}

    def file(self, name: str) -> Path | None:
        return self._folder and self._folder / f"{name}.bin"

    def add(self, batch: Batch) -> None:
        for name, piece in {**batch.sample, "legs": batch.values.T}.items():
            if piece.size:
                if name not in self.samples:
                    self.samples[name] = Spool(piece.shape[1:], self.file(name))
                self.samples[name].append(piece)
        self.tally.add(batch.tally)
        self.done += 1
