"""Two humped factors against QuantLib's G2 with three starts, on the same at-the-money swaptions.

HBETA_QUOTES may name a case with [calibration] and whole years. The default is the built-in example.
"""

import os

import numpy as np
import QuantLib as ql

from benchmarks.problem import seconds
from solvers import Case

STARTS = [(0.1, 0.01, 0.1, 0.01, -0.75), (0.2, 0.01, 0.03, 0.01, -0.9), (0.05, 0.01, 0.4, 0.01, -0.9)]


def helpers_of(discount, quotes):
    """QuantLib's curve, and its helper for each expiry, tenor and normal volatility."""
    today, count = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    dates = [today + ql.Period(k, ql.Years) for k in range(70)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discount(np.arange(70.0)).tolist(), count))
    year = ql.Period("1Y")
    index = ql.IborIndex("rate", year, 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False, count, curve)
    terms = (
        index,
        year,
        count,
        count,
        curve,
        ql.BlackCalibrationHelper.RelativePriceError,
        ql.nullDouble(),
        1,
        ql.Normal,
    )
    return curve, [
        ql.SwaptionHelper(round(expiry) * year, round(tenor) * year, ql.makeQuoteHandle(volatility), *terms)
        for expiry, tenor, volatility in quotes
    ]


def _g2(curve, helpers):
    errors = []
    for start in STARTS:
        model = ql.G2(curve, *start)
        for helper in helpers:
            helper.setPricingEngine(ql.G2SwaptionEngine(model, 6, 16))
        try:
            weights = [own.volatility().value() ** 2 * 1e4 for own in helpers]
            model.calibrate(
                helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 100, 1e-8, 1e-8, 1e-8), ql.NoConstraint(), weights
            )
        except RuntimeError:  # its engine fails at some parameters
            continue
        misses = [own.modelValue() / own.marketValue() - 1 for own in helpers]
        errors.append(
            1e4 * np.sqrt(np.mean([(miss * own.volatility().value()) ** 2 for miss, own in zip(misses, helpers)]))
        )
    return min(errors)


def run():
    case = Case.load(file) if (file := os.environ.get("HBETA_QUOTES")) else Case.example("calibration")
    found = case.calibrate(threads=1)
    quotes = [(own["expiry"], own["tenor"], 1e-4 * own["market"]) for own in found.summary["quotes"]]
    theirs, errors = helpers_of(case.model.discount, quotes), []
    ours, g2 = seconds(lambda: case.calibrate(threads=1), lambda: errors.append(_g2(*theirs)), repeats=1)
    yield f"QuantLib's G2 on {len(quotes)} quotes: {errors[0]:.2f} bp", f"{g2:.1f} s", ""
    yield f"hbeta: {found.rms_bp:.2f} bp", f"{ours:.1f} s", f"{ours / g2:.2f} x G2"
