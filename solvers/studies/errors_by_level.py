"""A study's errors and orders, from the totals of its levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.engine.plan import Plan
from solvers.engine.tally import jackknife
from solvers.studies.errors.levels import Hierarchy
from solvers.studies.orders import assess


def _row(level: Plan, seconds: float) -> dict[str, Any]:
    space = level.model.space
    return {
        "steps": len(level.schedule.grid) - 1,
        "cells": space.maturity.cells,
        **({"eta_cells": space.eta.cells} if space.eta else {}),
        "degree": space.degree,
        "unknowns": space.size,
        "maturity": space.maturity.vertices,
        "seconds": seconds,
        "strong": None,
        "sup": None,
        "weak": {},
    }


class ErrorsByLevel:
    """With a `reference`, the hierarchy's first level is a finer one that takes the place of the truth.

    `more_paths` is the factor by which the paths should grow for every weak order to rest on enough levels.
    """

    def __init__(
        self, hierarchy: Hierarchy, refine: str, reference: bool, solved: bool, exact: Mapping[str, float]
    ) -> None:
        self._hierarchy, self._first = hierarchy, int(reference)
        self._rows = [_row(*pair) for pair in zip(hierarchy.levels, hierarchy.seconds)][self._first :]
        self._places = np.log2([row["unknowns"] for row in self._rows]) if reference else None
        self._other = "a finer mesh" if reference else "next level"
        self._unresolved: dict[str, float] = {}
        #: The estimates of which no error stands out at all.
        self.unseen: list[str] = []
        scheme = hierarchy.base.scheme
        declared = {"weak": scheme.weak_order, "strong": scheme.strong_order} if refine == "time" else None
        self.summary: dict[str, Any] = {"refine": refine, "levels": self._rows, **self._strong(solved)}
        self.summary["weak"] = {
            name: self._weak(k, name, exact.get(name), declared["weak"] if declared else None)
            for k, name in enumerate(hierarchy.base.schedule.legs)
        }
        self.summary |= {"declared": declared, "living_part": bool(hierarchy.base.system.lowest_living)}
        self.more_paths = max(self._unresolved.values(), default=1.0)

    def _strong(self, solved: bool) -> dict[str, Any]:
        compared, first = self._hierarchy.compared, self._first if solved else 1
        errors, samples = (np.sqrt(np.maximum(part[first:], 0)) for part in (compared.mean, compared.left_out()))
        finest = self._hierarchy.levels[-1].model
        scale = np.abs(finest.curve.coefficients).max() + 1e-3
        rounding = (1e-14 * scale * finest.space.maturity.size * finest.space.degree, 1e-13 * scale)
        fits = {}
        for k, key in enumerate(("strong", "sup")):
            entries, fit = assess(errors[:, k], samples[:, k], rounding[k], self._places)
            fits[key] = fit | {"against": "exact" if solved else self._other}
            for row, entry in zip(self._rows, entries):
                row[key] = entry
        return fits

    def _gaps(self, values: Array, exact: float | None) -> Array:
        own = values[self._first :]
        if exact is not None:
            return own - exact
        return np.asarray(own - values[0] if self._first else own[:-1] - own[1:])

    def _weak(self, k: int, name: str, exact: float | None, order: float | None) -> dict[str, Any]:
        means, samples = self._hierarchy.values.mean[:, k], self._hierarchy.values.left_out()[:, k]
        entries, fit = assess(
            self._gaps(means, exact), self._gaps(samples, exact), 1e-13 * np.abs(means).max(), self._places
        )
        for level, row in enumerate(self._rows):
            error = entries[level] if level < len(entries) else {"error": None}
            own = level + self._first
            row["weak"][name] = {"mean": means[own], "mean_stderr": jackknife(samples[own]), **error}
        order, richardson = order or fit["order"], None
        if order is not None and order > 0.25 and not self._first:
            mean, spread = (part[-1] + (part[-1] - part[-2]) / (2**order - 1) for part in (means, samples))
            richardson = {"mean": mean, "stderr": jackknife(spread), "order": order}
        if lacking := _lacking(entries, fit, order):
            self._unresolved[name] = lacking
        elif not fit["levels_used"] and any(entry["lost_in"] == "noise" for entry in entries):
            self.unseen.append(name)
        return fit | {"against": self._other if exact is None else "exact", "richardson": richardson}

    def warnings(self, wanted_paths: int) -> list[str]:
        found, order = [], self.summary["strong"]["order"]
        if self.summary["declared"] and order is not None and order < 0.25:
            found.append(
                f"The strong order is {order:.2f}, so the steps are not what sets these errors. Transport projects the "
                "curve in every step, and on a coarse mesh that error can grow with their number: refine the mesh "
                "first. Defaults and losses that fall in different steps also converge slowly."
            )
        coarser = "fewer steps" if self.summary["declared"] else "a coarser mesh or a lower degree"
        if self._unresolved:
            found.append(
                f"Some weak errors of {', '.join(map(repr, self._unresolved))} are lost in sampling noise. Start from "
                f"{coarser}, so that they are larger, or set [sampling] paths to about {wanted_paths:,}."
            )
        if self.unseen:
            found.append(
                f"No weak error of {', '.join(map(repr, self.unseen))} stands out of the sampling noise. A deflated "
                f"bond has hardly any; for others start from {coarser}, or raise [sampling] paths."
            )
        if len(self._rows) < 4 and self.summary["strong"]["against"] == "next level":
            found.append("An interval for an order needs three errors. Take four levels or more.")
        return found


def _lacking(entries: list[dict[str, Any]], fit: dict[str, Any], order: float | None) -> float | None:
    """The factor on the paths at which the first three errors would stand four standard errors out of their noise."""
    wanted = entries[:3]
    noisy = [k for k, entry in enumerate(wanted) if entry["lost_in"] == "noise"]
    if not noisy or len(fit["levels_used"]) >= 3:
        return None
    known = [k for k, entry in enumerate(wanted) if not entry["lost_in"]]
    if not known:
        return None

    def expected(k: int) -> float:
        """An error that is lost in noise is better guessed from one that is not."""
        return float(abs(wanted[known[0]]["error"]) / 2 ** (max(order or 2, 0.5) * (k - known[0])))

    return float(np.clip(max((4 * wanted[k]["stderr"] / expected(k)) ** 2 for k in noisy), 2, 2**20))
