"""Answers the latest change: at once on a few paths, then in full. It knows nothing of the page."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from hbeta.errors import InputError
from solvers.cases.case import Case
from solvers.cases.writing import case_text
from solvers.engine.errors import RunError
from solvers.engine.options import RunOptions
from solvers.engine.settings import DEFAULT_PATHS
from solvers.flows.survey import usual_steps
from solvers.live.controls import changes_of
from solvers.studies.result import Result
from solvers.studies.solve import run

_FIRST_PATHS = 512
#: Seconds without a change before the full run starts, so that it does not slow a slider that is being dragged.
_PATIENCE = 0.25


@dataclass(frozen=True)
class Answer:
    """What is new for the change with this `number`."""

    number: int
    status: str
    result: Result | None = None
    case: str | None = None
    verdicts: str | None = None
    error: str | None = None


class _OutdatedError(Exception):
    """A newer change has come."""


class Solver:
    """`show` is called from its threads. A first answer never waits for a full run to end."""

    def __init__(self, case: Case, show: Callable[[Answer], None], threads: int | None = None) -> None:
        self._case, self._show, self._threads, self.latest = case, show, threads, 0
        self._quick, self._slow = (ThreadPoolExecutor(1, f"hbeta {pace}") for pace in ("quick", "slow"))
        self._newer = threading.Event()

    def change(self, texts: dict[str, str]) -> None:
        self._outdate()
        self._quick.submit(self._guarded, self._at_once, self.latest, dict(texts), self._newer)

    def _outdate(self) -> None:
        self.latest += 1
        self._newer.set()
        self._newer = threading.Event()

    def close(self) -> None:
        self._outdate()
        for pool in (self._quick, self._slow):
            pool.shutdown(wait=False, cancel_futures=True)

    def _guarded(self, work: Callable[..., None], number: int, *arguments: Any) -> None:
        try:
            self._require_latest(number)
            work(number, *arguments)
        except _OutdatedError:
            return
        except Exception as error:
            # Whatever fails, the page must say so and go on.
            said = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
            self._show(Answer(number, "The figures below are from before this change.", error=said))

    def _require_latest(self, number: int) -> None:
        if number != self.latest:
            raise _OutdatedError

    def _at_once(self, number: int, texts: dict[str, str], newer: threading.Event) -> None:
        """With no pilot, and none of the costly diagnostics."""
        assert self._case._with
        case = self._case._with(changes_of(self._case, texts))
        own = case.settings
        quick = {"paths": min(own.get("paths", DEFAULT_PATHS), _FIRST_PATHS), "track": 0, "discretisation": False}
        quick |= {"steps": own.get("steps", usual_steps(own["horizon"])), "sensitivities": (), "threads": 1}
        result = self._solved(number, case, case.model.on(case.model.space.replace()._freeing(())), quick)
        status = f"A first answer, on {result.summary['settings']['sampling']['paths']:,} paths. Refining..."
        self._show(Answer(number, status, result, case_text(case._source[0], case._source[1].absolute(), None)))
        self._slow.submit(self._guarded, self._in_full, number, case, newer)

    def _in_full(self, number: int, case: Case, newer: threading.Event) -> None:
        newer.wait(_PATIENCE)
        result = self._solved(number, case, case.model, {"threads": self._threads})
        status = f"Solved on {result.summary['settings']['sampling']['paths']:,} paths."
        self._show(Answer(number, f"{status} Checking the conditions...", result))
        verdicts = case.check(progress=lambda _: self._require_latest(number))
        self._show(Answer(number, status, verdicts=str(verdicts)))

    def _solved(self, number: int, case: Case, model: Any, options: dict[str, Any]) -> Result:
        self._require_latest(number)
        shown: dict[str, Any] = {
            "save": 24,
            "keep": 1,
            "maturities": None,
            "progress": lambda *_: self._require_latest(number),
        }
        result = run(model, RunOptions(**case.settings | shown | options), case.text, case.title)
        _ = result.dataset
        return result
