"""Whether ratings and loss levels stay in order: the positivity conditions, asked of the gaps between curves."""

from typing import Any

from solvers.conditions import cones
from solvers.conditions.positivity import (
    UNDECIDED,
    Finding,
    finding,
    findings_of,
    own_drifts,
    singular_weights,
    verdict_of,
)
from solvers.conditions.today import starts_in_order
from solvers.equation.system import Driver, System
from solvers.flows.fields import Field
from solvers.formulas.tree import ZERO


def order(system: System, spreads: Finding) -> dict[str, Any]:
    """`spreads` is the verdict on the distance to the risk-free curve, which is the first of the gaps."""
    signed = spreads["riskfree_may_be_negative"]
    findings = _of_levels(system, signed) if system.tracked.space.eta else _of_ratings(system, signed)
    findings += singular_weights(system, cones.ORDER, signed)
    return verdict_of(findings) | {"starts_in_order": starts_in_order(system)}


def _undecided(driver: Driver, condition: int, why: str) -> Finding:
    return finding(driver.fields[0].label, condition, cones.ORDER, {"verdict": UNDECIDED, "searched": why})


def _of_levels(system: System, signed: bool) -> list[Finding]:
    parts, findings = [], []
    for driver in system.drivers:
        field = driver.felt[0] if driver.felt else driver.fields[0]
        if driver.correlation and driver.correlation.names & {"eta", "eta2"}:
            findings.append(_undecided(driver, 1, "a field that is correlated across eta moves levels apart"))
        else:
            parts.append(cones.gap_part(driver, field, field, system.horizon, signed))
    return findings_of(system, parts) + findings


def _of_ratings(system: System, signed: bool) -> list[Finding]:
    every = [part for driver in system.drivers for part in cones.parts(driver, cones.SPREADS, system.horizon, signed)]
    findings = findings_of(system, [part for part in every if part.field.scope.rows.start == 1])
    scopes = {part.field.scope.rows.start: part.field.scope for part in every}
    for row in range(2, system.tracked.rows.stop):
        parts = []
        for driver in system.drivers:
            own = {field.scope.rows.start: field for field in driver.fields}
            if not (moved := own.get(row) or own.get(row - 1)):
                continue
            if not driver.declared:
                findings.append(_undecided(driver, 4, "nothing is proved of this drift between two risky curves"))
                continue
            pair = [
                own.get(k) or Field(ZERO, scopes.get(k, moved.scope), f"0 beside {moved.label}") for k in (row - 1, row)
            ]
            parts.append(cones.gap_part(driver, pair[0], pair[1], system.horizon, signed))
        findings += findings_of(system, parts)
    distinct = {(found["of"], found["condition"], found["statement"]): found for found in findings}
    return [*distinct.values(), *own_drifts(system, cones.SPREADS)]
