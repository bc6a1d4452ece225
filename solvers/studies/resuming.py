"""Carries out work beside a result file: afresh, or from the checkpoint that an interrupted run left."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from hbeta.errors import InputError
from solvers.engine.checkpoint import Checkpoint, Store, folder_of, holds_work, new_checkpoint, stored_checkpoint
from solvers.engine.execute import Execution
from solvers.engine.totals import OtherCaseError, OtherValuesError
from solvers.equation.model import Model

Done = TypeVar("Done")


@dataclass(frozen=True)
class Resumable(Generic[Done]):
    """Work on a model, which a checkpoint knows by its `request_of` that model. `kind` is its name in messages.

    `earlier` gives the store of an earlier format that is to be resumed, if there is one, and how to finish its work.
    The checkpoint of other work is refused, unless that `may_find_others`.
    """

    kind: str
    work: Callable[[Model, Execution], Done]
    request_of: Callable[[Model], dict[str, Any]]
    earlier: Callable[[Path], tuple[Checkpoint, Callable[[Execution], Done]] | None]
    may_find_others: bool = False

    def carry_out(self, model: Model, how: Execution, resume: bool, held: ExitStack) -> tuple[Done, Store]:
        """Return what the work gives, and its store, whose files stay open while `held` is."""
        if how.out is None:
            return self.work(model, how), how.store
        notes = []
        if resume and (found := self._stored(model, how.out)):
            store, finish = found
            held.callback(store.close)
            try:
                return finish(replace(how, store=store)), store
            except OtherCaseError:
                raise self._foreign(how.out) from None
            except OtherValuesError:
                # Two Python functions of one name are two cases, which no description tells apart.
                if "<function " in json.dumps(self.request_of(model)):
                    raise self._foreign(how.out) from None
                notes.append(
                    "The checkpoint's first paths now give other values: a result has been corrected since, or a "
                    "checkpoint of an earlier format did not hold its regressions. So the run started afresh. The old "
                    f"work is kept in {store.set_aside()}."
                )
        elif resume and holds_work(how.out) and not self.may_find_others:
            raise self._foreign(how.out)
        elif resume:
            notes.append("There was no checkpoint, so the run started afresh.")
        store = new_checkpoint(how.out, model, self.request_of(model))
        store.notes += notes
        held.callback(store.close)
        return self.work(model, replace(how, store=store)), store

    def _stored(self, model: Model, out: Path) -> tuple[Checkpoint, Callable[[Execution], Done]] | None:
        found = stored_checkpoint(out, model, self.request_of)
        if found is None:
            return self.earlier(out)
        store, as_fitted = found
        return store, lambda how: self.work(as_fitted, how)

    def _foreign(self, out: Path) -> InputError:
        return InputError(
            f"The checkpoint in {folder_of(out)} is from a different {self.kind}, so it cannot be resumed. Restore "
            "that case and its options, or leave out --resume to start afresh."
        )
