"""Volatility factors from a history of curves, by the Karhunen-Loeve expansion of its increments."""

import datetime
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.element import gauss
from hbeta.errors import InputError, choice, plural, real, whole, within
from solvers.market.factor_report import Factors, Spline
from solvers.market.fit import fit_curve
from solvers.market.history import History, read_history
from solvers.market.quotes import Quotes
from solvers.market.reading.days import shown_day
from solvers.tables.advice import advice

BETA, TRADING_DAYS = 0.1, 252
_INNER_KNOTS, _LEAST_MOVES, _LOWEST_RATE = 6, 10, 1e-4


@dataclass
class _Moves:
    """Increments along fixed maturity dates at the points x, with their slopes, lengths in years, and mean level."""

    values: Array
    slopes: Array
    years: Array
    level: Array


def estimate_factors(
    file: Any,
    factors: int = 3,
    *,
    start: Any = None,
    end: Any = None,
    norm: str = "l2",
    moves: str = "absolute",
    smoothing: float = 0.0,
    days_per_year: float | None = None,
    **conventions: Any,
) -> Factors:
    """Factors from the curves of a file, a list of files or a pandas table, between the dates `start` and `end`.

    norm: "l2" or "hbeta", in which variance is measured. moves: "absolute", or "proportional" to the rate.
    smoothing: in bp, for each day's fit. days_per_year: for a file with day numbers in place of dates (252).
    Other keywords are those of `read_quotes`.
    """
    count, relative = (
        whole(factors, "factors", 1, _INNER_KNOTS + 4),
        choice(moves, "moves", ("absolute", "proportional")) != "absolute",
    )
    sobolev, history = choice(norm, "norm", ("l2", "hbeta")) == "hbeta", read_history(file, **conventions)
    rows = _rows(history, start, end)
    history.require_sound(rows)
    quoted = np.isfinite(history.values[rows])
    notes = history.echo(quoted.any(axis=0))
    times = _times(history, rows, days_per_year, notes)
    longest = np.where(quoted, history.maturities, 0).max(axis=1)
    window = float(np.quantile(longest, 0.05, method="lower"))
    if window == 0:
        raise InputError(f"{history.name} has no maturities beyond 0. Give a history of whole curves.")
    knots = window * np.linspace(0, 1, min(_INNER_KNOTS, max(int(np.median(quoted.sum(axis=1))) - 3, 1)) + 2) ** 2
    edges = np.union1d(np.linspace(0, 1, 41) ** 2 * window, knots)
    x = np.append(0, (edges[:-1, None] + np.diff(edges)[:, None] * gauss(3)[0]).ravel())
    weights = np.append(0, np.outer(np.diff(edges), gauss(3)[1]))
    found = _moves(history, rows, times, x, window, smoothing, relative, notes)

    def coordinates(values: Array, slopes: Array) -> Array:
        if sobolev:
            return np.concatenate([values[..., :1], slopes * np.sqrt(weights * np.exp(BETA * x))], axis=-1)
        return np.asarray(values * np.sqrt(weights))

    years, increments = found.years.sum(), coordinates(found.values, found.slopes)
    drift = increments.sum(axis=0) / years
    shocks = (increments - np.outer(found.years, drift)) / math.sqrt(years * (1 - 1 / len(increments)))
    splines = [Spline(knots, row) for row in np.eye(len(knots) + 2)]
    basis, scale = np.linalg.qr(
        coordinates(np.array([s(x) for s in splines]), np.array([s.slope(x) for s in splines])).T
    )
    _, sizes, directions = np.linalg.svd(shocks @ basis, full_matrices=False)
    if count > len(sizes) or sizes[0] < 1e-9:
        raise InputError(f"{history.name} holds {np.count_nonzero(sizes > 1e-9)} factors, not {count}. Ask for fewer.")
    sizes, directions = sizes[:count], directions[:count]
    shapes = np.linalg.solve(scale, directions.T).T * sizes[:, None]
    signs = np.array([np.sign(weights @ Spline(knots, shape)(x)) or 1 for shape in shapes])
    volatilities = [Spline(knots, sign * shape) for sign, shape in zip(signs, shapes)]
    # What the drift holds beyond the no-arbitrage term is the reward for risk.
    level, fair = found.level if relative else 1.0, np.zeros((2, len(x)))
    for volatility in volatilities:
        integral = np.cumsum(weights * volatility(x) * level) - weights * volatility(x) * level / 2
        fair += volatility(x) * integral, volatility.slope(x) * integral + volatility(x) ** 2 * level
    prices = signs * (directions @ basis.T @ (drift - coordinates(*fair))) / np.maximum(sizes, 1e-300)
    last = history.row(rows[-1])
    facts = {
        "explained": sizes**2 / (shocks**2).sum(),
        "price_of_risk": prices,
        "price_of_risk_stderr": 1 / math.sqrt(years),
        "relative_stderr": math.sqrt((found.years**2).sum() / 2) / years,
        "increments": len(increments),
        "years": years,
        "window": window,
        "norm": norm,
        "moves": moves,
        "source": history.name,
        "first": shown_day(history.days[rows[0]]),
        "last": shown_day(history.days[rows[-1]]),
        "notes": notes,
        "warnings": list(history.warnings),
    }
    quotes = {
        "quote": last.quote,
        "compounding": last.compounding,
        "maturities": last.maturities.tolist(),
        "values": last.values.round(14).tolist(),
        **({"day_count": last.day_count} if last.day_count != 1 else {}),
        **({"smoothing": smoothing} if smoothing else {}),
    }
    return Factors(volatilities, facts, quotes)


def _rows(history: History, start: Any, end: Any) -> list[int]:
    first, last = (
        None if given is None else history.day(given, what) for given, what in ((start, "start"), (end, "end"))
    )
    rows = [
        k
        for k, day in enumerate(history.days)
        if np.isfinite(history.values[k]).any() and (first is None or day >= first) and (last is None or day <= last)
    ]
    if len(rows) <= _LEAST_MOVES:
        within = "" if start is None and end is None else " in that range"
        raise InputError(
            f"{history.name} has {len(rows)} days of curves{within}; factors need more than {_LEAST_MOVES}. "
            "Give a longer history."
        )
    return rows


def _times(history: History, rows: list[int], days_per_year: float | None, notes: list[str]) -> Array:
    days = [history.days[k] for k in rows]
    if isinstance(days[0], datetime.date):
        if days_per_year is not None and history.numbered:
            notes.append("Those numbers are dates, so time is read from the calendar and days_per_year is not used.")
        elif days_per_year is not None:
            raise InputError(f"{history.name} has dates, so time is read from the calendar. Leave days_per_year out.")
        return np.asarray(np.array([day.toordinal() for day in days]) / 365.25)
    if days_per_year is None and (np.median(np.diff(days)) != 1 or 1900 < days[0] < 2100):
        raise InputError(
            f"The rows of {history.name} are labelled {days[0]:g}, {days[1]:g}, ..., which does not say how far apart "
            f"they are. {advice('days_per_year', 1)} if they are years, or else to the count of those units in a year."
        )
    count = TRADING_DAYS if days_per_year is None else real(days_per_year, "days_per_year", above=0)
    notes.append(f"The rows are numbered, and {count:g} are taken to make a year; set days_per_year to change that.")
    return np.asarray(np.array(days) / count)


def _moves(
    history: History,
    rows: list[int],
    times: Array,
    x: Array,
    window: float,
    smoothing: float,
    relative: bool,
    notes: list[str],
) -> _Moves:
    """Both days of a move are fitted to the maturities that both have, so a missing quote makes no false move."""
    gaps, skipped, found = np.diff(times), Counter[str](), []
    fitted: dict[tuple[int, bytes], Any] = {}
    readers: dict[tuple[int, float], tuple[Any, Any, Any]] = {}

    def read(row: int, shared: Array, shift: float) -> Array:
        if (key := (row, shared.tobytes())) not in fitted:
            with within(f"{history.name}, {shown_day(history.days[row])}"):
                quotes = Quotes(
                    history.maturities[shared],
                    history.values[row, shared],
                    history.quote,
                    history.compounding,
                    history.units,
                    day_count=history.day_count,
                )
                fitted[key] = fit_curve(quotes, smoothing=smoothing)
        curve = fitted[key]
        axis, place = curve.space.maturity, (id(curve.space), round(shift, 9))
        if place not in readers:
            readers[place] = axis.values(x + shift), axis.slopes(x + shift), curve.space
        return np.array([reader @ curve.coefficients for reader in readers[place][:2]])

    longest = 3 * np.median(gaps) + 7 / 365
    for before, after, gap in zip(rows, rows[1:], gaps):
        shared = np.isfinite(history.values[before] + history.values[after])
        if gap > longest or history.maturities[shared].max(initial=0) < window:
            skipped["across a long gap" if gap > longest else f"without a quote at {window:g} years"] += 1
            continue
        old, new = read(before, shared, gap), read(after, shared, 0)
        change = new - old
        if relative:
            if old[0].min() < _LOWEST_RATE:
                raise InputError(
                    f"On {shown_day(history.days[before])} the forward rate at {x[old[0].argmin()]:.2g} years is "
                    f"{old[0].min():.2g}, too near zero for proportional moves. Use absolute moves, or choose other "
                    "dates with start and end."
                )
            change = np.array([change[0], change[1] - change[0] * old[1] / old[0]]) / old[0]
        found.append((*change, gap, old[0]))
    notes += [f"{plural(count, 'move')} {why} left out." for why, count in skipped.items()]
    if len(found) < _LEAST_MOVES:
        raise InputError(
            f"{history.name} has only {len(found)} usable moves. {' '.join(notes[-2:])} Give a longer history."
        )
    values, slopes, years, levels = map(np.array, zip(*found))
    return _Moves(values, slopes, years, levels.mean(axis=0))
