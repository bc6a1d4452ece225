"""The conditions under which nonnegative curves, and spreads, stay so."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.conditions import cones, effort, gap, probe
from solvers.conditions.cones import Part
from solvers.conditions.proof import BOXES, SAMPLES, Claim, Point
from solvers.equation.system import System
from solvers.formulas.algebra import derivative, divided, tidied, vanishes
from solvers.formulas.panels import composite
from solvers.formulas.parse import INTEGRAL
from solvers.formulas.tree import ONE, ZERO, Node, name

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
#: A rate counts as negative below this; an exact zero can be off by rounding.
NEGATIVE = -1e-14
Finding = dict[str, Any]
STATEMENTS = {
    1: "the volatility vanishes where the {0} is zero",
    2: "no jump takes the {0} below zero",
    3: "the jump size vanishes where the {0} is zero",
    4: "the drift does not point down where the {0} is zero",
}
#: Where each stands in the papers: for curves, and for surfaces.
_REFERENCES = {1: ("6.3", "41"), 2: ("6.4", "42"), 3: ("6.5", "43"), 4: ("6.2", None)}


class Lowest(NamedTuple):
    rate: float
    riskfree: float
    spread: float


def lowest_today(system: System) -> Lowest:
    """Of the curves as the user gave them. It is a scan, but one that is told of every break and bump."""
    initial, across = system.today.initial, system.today.across
    curves = initial.scan(across.nodes if across else None)
    if across:
        edges = initial.across.panels(across.vertices)
        levels = np.append(composite(edges, 8)[0], across.end)
        between = initial.sample(np.linspace(0, initial.end, 101)[:-1], levels)
        lowest = [_lowest(part, None if system.riskfree is None else -1) for part in (curves, between)]
        return Lowest(*np.min(lowest, axis=0))
    return _lowest(curves, system.riskfree)


def _lowest(curves: Array, riskfree: int | None) -> Lowest:
    if riskfree is None:
        return Lowest(curves.min(), curves.min(), 0.0)
    return Lowest(curves.min(), curves[riskfree].min(), (curves - curves[riskfree]).min())


def starts_nonnegative(system: System) -> bool:
    return bool(lowest_today(system).rate >= NEGATIVE)


def worst(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=(FAILS, UNDECIDED, HOLDS).index, default=HOLDS)


def positivity(system: System) -> dict[str, Any]:
    """`positivity` is about the rates and, where there are risky curves, `spreads` is about their spreads."""
    plain = _cone(system, cones.RATES)
    if system.riskfree is None or system.tracked.rows.stop == 1:
        return {"positivity": plain}
    floor, spreads = floor_and_spreads(system)
    # Rates also stay nonnegative if the risk-free curve does and the others start above it and stay so.
    above = lowest_today(system).spread >= NEGATIVE and spreads["verdict"] != FAILS
    if floor["verdict"] == FAILS or (plain["verdict"] != HOLDS and above):
        plain = floor | {"verdict": worst([floor["verdict"], spreads["verdict"]])}
    return {"positivity": plain, "spreads": spreads}


def floor_and_spreads(system: System) -> tuple[Finding, Finding]:
    floor = _cone(system, cones.FLOOR)
    # Spreads are proved for a nonnegative risk-free curve only if it is known to be so.
    signed = floor["verdict"] != HOLDS or lowest_today(system).riskfree < NEGATIVE
    return floor, _cone(system, cones.SPREADS, signed) | {"riskfree_may_be_negative": bool(signed)}


def finding(of: str, condition: int, cone: str, found: Finding, part: Part | None = None) -> Finding:
    on_curves, on_surfaces = _REFERENCES[condition]
    reference = f"Tappe ({on_curves})"
    if part and part.field.scope.eta is not None and on_surfaces:
        reference = f"Schmidt and Tappe ({'44' if part.driver.felt and condition == 3 else on_surfaces})"
    statement = STATEMENTS[condition].format(cones.LEVELS[cone])
    return {"of": of, "condition": condition, "statement": statement, "reference": reference, **found}


def findings_of(system: System, parts: list[Part]) -> list[Finding]:
    """Of parts in one cone."""
    findings = []
    for part in parts:
        for condition in part.driver.conditions:
            with effort.share():
                found = _settle(system, part, condition)
                if found["verdict"] == FAILS and part.driver.intensity and not part.driver.intensity.steady:
                    found = _settle(system, cones.while_jumping(part), condition)
            mark = found.get("witness", {}).get("mark")
            findings.append((part, finding(part.field.label_at(mark), condition, part.cone, found, part)))
    drifts = []
    for scope in dict.fromkeys(part.field.scope for part in parts if part.cone in (cones.SPREADS, cones.ORDER)):
        # Its drift has the form that is tested only where the first three conditions hold.
        if not any(found["verdict"] == FAILS and part.field.scope is scope for part, found in findings):
            with effort.share():
                drifts += _gap_drift([part for part in parts if part.field.scope is scope])
    return [found for _, found in findings] + drifts


def own_drifts(system: System, cone: str) -> list[Finding]:
    return [finding(label, 4, cone, _own_drift(lowest, cone)) for label, lowest in system.own_drifts]


def verdict_of(findings: list[Finding]) -> Finding:
    return {"verdict": worst(found["verdict"] for found in findings), "conditions": findings}


def _cone(system: System, cone: str, signed: bool = False) -> Finding:
    parts = [part for driver in system.drivers for part in cones.parts(driver, cone, system.horizon, signed)]
    return verdict_of(findings_of(system, parts) + (own_drifts(system, cone) if cone != cones.FLOOR else []))


def _settle(system: System, part: Part, condition: int) -> Finding:
    effort.tell(part.field.label)
    if part.cone == cones.ORDER and (part.change.opaque or INTEGRAL in part.field.tree.names):
        return probe.search_gaps(system, part, condition)
    if not part.change.opaque:
        found = _decide(part, condition)
        if found["verdict"] == HOLDS or not part.integrates:
            return found
    if part.cone == cones.ORDER:
        return probe.search_gaps(system, part, condition)
    return probe.search(system, part, condition)


def _gap_drift(parts: list[Part]) -> list[Finding]:
    """One risky curve's findings. Drivers that leave the risk-free curve alone, or move both alike, have none."""
    cone = parts[0].cone
    moved = [part for part in parts if not vanishes(tidied(part.change)) or (cone == cones.ORDER and part.driver.felt)]
    felt = [part for part in moved if not vanishes(tidied(part.lower))]
    doubtful = [part for part in felt if not gap.proved(part)]
    findings = [finding(p.field.label, 4, cone, {"verdict": HOLDS}) for p in felt if p not in doubtful]
    if not doubtful:
        return findings
    searched = "no proof that the lower curve's coefficient and the gap's keep one sign, and no witness on trial curves"
    witness = gap.witness(felt)
    found = {"verdict": FAILS, "witness": witness} if witness else {"verdict": UNDECIDED, "searched": searched}
    return [*findings, finding("; ".join(part.field.label for part in doubtful), 4, cone, found)]


def _own_drift(lowest: tuple[float, float] | None, cone: str) -> Finding:
    if lowest is None:
        return {"verdict": UNDECIDED, "searched": "nothing is proved of this drift"}
    flat = [(0.0, 0.0)]
    return {
        "verdict": FAILS,
        "witness": {
            "time": 0.0,
            "maturity": lowest[0],
            "mark": None,
            "level": 0.0,
            "value": lowest[1],
            "of": cones.LEVELS[cone],
            "curve": cones.knotted(flat),
            "forward": "0",
            "other_curves": {},
        },
    }


def _decide(part: Part, condition: int) -> Finding:
    at_zero = condition != 2
    raw = part.change.replace({part.level: ZERO}) if at_zero else part.level + part.change
    tree = tidied(raw)
    claim = Claim(tree, part.domain(raw), zero=condition in (1, 3))
    shifted = condition == 2 and bool(part.driver.dates) and part.driver.derived

    def witness(point: Point) -> dict[str, Any] | None:
        found = part.witness(point, at_zero)
        return probe.after_shift(part, point, found) if found and shifted else found

    def proved(budget: int) -> bool:
        if (shifted and part.integrates) or not Claim(raw - raw, part.domain(raw), zero=True).proved(budget):
            return False
        return claim.proved(budget) if at_zero else _stays_above(part, shifted, budget)

    if proved(20) or (part.cone == cones.ORDER and condition == 2 and not shifted and gap.widens(part)):
        return {"verdict": HOLDS}
    if part.integrates:
        return {"verdict": HOLDS if proved(BOXES // 3) else UNDECIDED}
    point: Point | bool | None = claim.sampled(lambda point: bool(witness(point)))
    with effort.share(1 / 4):
        if point is None and proved(BOXES // 3):
            return {"verdict": HOLDS}
    if point is None and at_zero and Claim(raw - raw, part.domain(raw), zero=True).proved() and claim.by_algebra():
        return {"verdict": HOLDS}
    for limit in (64, 1e6):
        point = point if isinstance(point, dict) else claim.search(lambda point: bool(witness(point)), BOXES, limit)
    if isinstance(point, dict):
        return {"verdict": FAILS, "witness": witness(point)}
    searched = f"no proof by interval bounds or algebra, and no witness in {3 * SAMPLES:,} samples or by bisection"
    return {"verdict": UNDECIDED, "searched": f"{searched}, in the time allowed" if effort.is_spent() else searched}


def _stays_above(part: Part, shifted: bool, budget: int) -> bool:
    """Tries level + change >= 0 through change / level, through its derivative, and as it stands."""
    change = tidied(part.change)
    ratio, slope = divided(change, part.level), derivative(change, part.level)

    def total(tree: Node) -> Node:
        # The shift on a scheduled date is minus an average of the sizes, so it is no worse than the largest one.
        return tree - tree.at(z=name("other z")) if shifted else tree

    def proved(tree: Node) -> bool:
        return Claim(tree, part.domain(tree), zero=False, defined=False).proved(budget)

    start = tidied(total(change).replace({part.level: ZERO}))
    relative = any(proved(ONE + total(tree)) for tree in (ratio, slope) if tree)
    return (relative and proved(start)) or proved(tidied(part.level + total(change)))
