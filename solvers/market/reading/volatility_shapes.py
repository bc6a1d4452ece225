"""Recognises by their shape numbers that are no whole volatilities: premiums, and spreads to the money."""

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief
from solvers.market.reading import volatility_words as words
from solvers.market.reading.glossary import says

#: No smile falls to this share of its volatility at the money, so smaller numbers are spreads to it.
_SPREAD_SHARE = 0.4
#: Spreads vanish towards the money, so their least is under this share of their largest. A smile's seldom is.
_WING_SHARE = 0.5
#: A premium grows nearly in proportion to the tenor. A volatility's power of it stays below this.
_PREMIUM_POWER = 0.7


def grow_as_premiums(values: Array, terms: dict[str, Array]) -> bool:
    """Whether at most expiries the values rise with the tenor as an annuity does. `terms` has an entry for each."""
    expiries = terms.get("expiry", np.zeros(len(values)))
    powers = []
    for expiry in np.unique(expiries):
        own = (expiries == expiry) & (values > 0) & (terms["tenor"] > 0)
        if len(np.unique(terms["tenor"][own])) > 1:
            powers.append(np.polyfit(np.log(terms["tenor"][own]), np.log(values[own]), 1)[0])
    return bool(powers and np.median(powers) > _PREMIUM_POWER)


def money_under_spreads(sizes: Array, values: Array, terms: dict[str, Array], texts: list[str], name: str) -> Array:
    """What to add to `values`: each smile's value at the money if `sizes` show the others to be spreads, or else 0.

    `terms` are the quotes' keywords of Volatilities, and `texts` the words of the table `name`.
    """
    money = np.zeros(values.shape)
    if "offset_bp" not in terms and "strike" not in terms:
        return money
    at_money = terms["offset_bp"] == 0 if "offset_bp" in terms else np.isnan(terms["strike"])
    at_money = np.broadcast_to(at_money, values.shape)
    expiries, lengths = (np.broadcast_to(terms.get(key, 0), values.shape) for key in ("expiry", "tenor"))
    centres = {(expiries[at], lengths[at]): at for at in map(tuple, np.argwhere(at_money))}
    shares = []
    for at in map(tuple, np.argwhere(~at_money & np.isfinite(values))):
        centre = centres.get((expiries[at], lengths[at]))
        money[at] = np.nan if centre is None else values[centre]
        if centre is not None and sizes[centre] > 0:
            shares.append(sizes[at] / sizes[centre])
    hinted = says(words.SPREADS, texts)
    declared = says(words.VOLATILITY_SPREADS, texts)
    if not centres and np.nanmin(sizes) < _WING_SHARE * np.nanmax(sizes) and says("atm", [hinted or ""]):
        declared = hinted
    if declared and (np.isnan(money).any() or (shares and np.median(shares) >= 1)):
        raise InputError(
            f"{name} says {brief(declared)}, but not each smile has a volatility at the money that is larger than its "
            "spreads. Add those or, if the numbers are whole volatilities, correct those words."
        )
    if not shares or (np.median(shares) > _SPREAD_SHARE and not declared):
        return np.zeros(values.shape)
    if not hinted or np.isnan(money).any():
        raise InputError(
            f"{name}: away from the money, the numbers are too small to be volatilities. If they are spreads, write "
            '"spreads to ATM" above the table, and give each smile its volatility at the money.'
        )
    return money
