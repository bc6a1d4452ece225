"""A number with its sampling error."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Value:
    """`interval` is at 95% and covers sampling error alone. Both errors are None for a single path.

    `details` are further figures of a price, such as its implied volatility. `discretisation` is an upper estimate of
    its other errors: from the steps, the mesh, regressions and the step of a difference. It is None if that was not
    measured, or is unknown. A sensitivity has a `method`.
    """

    mean: float
    stderr: float | None
    interval: tuple[float, float] | None
    details: dict[str, Value] = field(default_factory=dict)
    discretisation: float | None = None
    method: str | None = None

    def to_json(self, own: bool = False) -> dict[str, Any]:
        """`own` is for an estimate itself, as against one of its details."""
        data: dict[str, Any] = {"mean": self.mean, "stderr": self.stderr, "interval": self.interval}
        if own:
            data["discretisation"] = self.discretisation
        if self.method:
            data["method"] = self.method
        return data | {name: value.to_json() for name, value in self.details.items()}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Value:
        details = {name: cls.from_json(part) for name, part in data.items() if isinstance(part, dict)}
        mean = math.nan if data["mean"] is None else data["mean"]
        interval = data["interval"] and tuple(data["interval"])
        return cls(mean, data["stderr"], interval, details, data.get("discretisation"), data.get("method"))

    def __str__(self) -> str:
        return f"{self.mean:.8g}" + ("" if self.stderr is None else f" +- {self.stderr:.2g}")


def jsonable(data: Any) -> Any:
    """Plain Python data in which a figure that does not exist is None."""
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else None
    if isinstance(data, dict):
        return {key: jsonable(item) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [jsonable(item) for item in data]
    return jsonable(data.tolist()) if hasattr(data, "tolist") else data
