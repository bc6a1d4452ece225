"""Random cases in which a model, a measure, a second curve, an instrument, a parameter and a method meet."""

import copy
from dataclasses import dataclass

import numpy as np
import tomli_w

HORIZON = 2
#: Each parameter's value, and the move by which separate runs take its derivative.
PARAMETERS = {
    "sigma": (0.011, 0.001),
    "level": (0.0, 0.0008),
    "basis": (0.004, 0.0008),
    "fixed": (0.037, 0.0008),
    "price": (0.885, 0.003),
    "call": (1.005, 0.003),
    "margin": (0.001, 0.0008),
    "size": (1.7, 0.15),
    "intensity": (0.6, 0.15),
    "spread": (0.04, 0.004),
    "recovered": (0.35, 0.05),
    "feedback": (0.0, 0.1),
}
MATURITIES = [0.5, 1, 2, 3, 5, 8]
JUMPS = {"law": "normal", "mean": 0.2, "sd": 0.9, "intensity": "intensity", "size": "0.005*z*exp(-0.2*x)"}
GAUSSIAN = {"volatility": "sigma*exp(-0.1*x)"}

RATES_MODELS = {
    "one factor": {"diffusion": [GAUSSIAN]},
    "two factors": {"diffusion": [GAUSSIAN, {"volatility": "0.007*where(t < 0.7, 1.2, 0.8)*exp(-0.8*x)"}]},
    "local volatility": {"diffusion": [{"volatility": "sigma*exp(-0.1*x)*(0.5 + tanh(15*h))"}]},
    "stochastic volatility": {
        "diffusion": [{"volatility": "sigma*exp(-0.1*x)*sqrt(v)"}],
        "variable": [{"name": "v", "start": 1.1, "drift": "1.2*(0.9 - v)", "volatility": ["0", "0.6*sqrt(v)"]}],
    },
    "jumps": {"diffusion": [GAUSSIAN], "jumps": [JUMPS]},
}
ISSUER = {"name": "issuer", "spread": "spread"}
CREDIT_MODELS = {
    "no recovery": {"diffusion": [GAUSSIAN], "rating": [ISSUER], "credit": {}},
    "market value": {
        "diffusion": [GAUSSIAN],
        "rating": [ISSUER | {"volatility": ["1.2*sigma*exp(-0.1*x)", "0.003"]}],
        "credit": {"recovery": "market-value", "recovered": "recovered"},
    },
    "two ratings": {
        "diffusion": [GAUSSIAN],
        "rating": [ISSUER, {"name": "junk", "spread": "2*spread"}],
        "credit": {"recovery": "write-down", "recovered": "recovered", "migration": [[0, 0.2], [0.1, 0]]},
    },
    "default with a jump": {
        "diffusion": [GAUSSIAN],
        "jumps": [{"law": "atoms", "values": [1], "weights": [1], "intensity": "intensity/20", "size": "0.01*z"}],
        "rating": [ISSUER | {"spread": "spread + 0.02", "jump_loss": ["1"]}],
        "credit": {},
    },
    "default raises volatility": {
        "diffusion": [{"volatility": "sigma*exp(-0.1*x)*(1 + feedback*defaults)"}],
        "rating": [ISSUER],
        "credit": {},
    },
}
PROJECTIONS = {
    "none": None,
    "formula": {"forward": "0.04 + basis - 0.015*exp(-0.4*x)", "period": 0.5},
    "flat spread": {"forward": "0.04 + basis - 0.02*exp(-0.4*x)", "period": 0.5},
    "no spread": {"forward": "0.04 - 0.02*exp(-0.4*x)", "period": 0.5},
    "par quotes": {"maturities": [1, 2, 5, 8], "values": [2.9, 3.1, 3.6, 3.9], "quote": "par", "units": "percent"},
}


def _price(name, instrument, **terms):
    return {"name": name, "instrument": instrument, **terms}


def _swap_terms(rng):
    """The conventions of a swap, as swaptions and Bermudans take them too."""
    conventions = [{}, {"period": 0.5, "day_count": "30/360"}, {"day_count": "act/360"}, {"overnight": True}]
    return {"strike": "fixed", **conventions[rng.integers(len(conventions))]}


def _swaption(rng):
    terms = _swap_terms(rng)
    prices = [
        _price("p", "swaption", expiry=2, tenor=3, **terms),
        _price("receiver", "swaption", expiry=2, tenor=3, type="receiver", **terms),
        _price("swap", "swap", start=2, end=5, **terms),
        _price("one date", "bermudan-swaption", exercise=[2], end=5, **terms),
    ]
    return prices, [{"p": 1, "receiver": -1, "swap": -1}, {"p": 1, "one date": -1}]


def _one_date_bermudan(rng):
    terms = _swap_terms(rng)
    prices = [
        _price("p", "bermudan-swaption", exercise=[1], end=4, **terms),
        _price("european", "swaption", expiry=1, tenor=3, **terms),
    ]
    return prices, [{"p": 1, "european": -1}]


def _bermudan(rng):
    side = str(rng.choice(["payer", "receiver"]))
    return [_price("p", "bermudan-swaption", exercise=[1, 2], end=5, type=side, **_swap_terms(rng))], []


def _cap(rng):
    terms = {"start": 0.5, "end": 2, "strike": "fixed - 0.008", "period": 0.5, "overnight": bool(rng.integers(2))}
    prices = [_price("p", "cap", **terms), _price("floor", "floor", **terms), _price("swap", "swap", **terms)]
    return prices, [{"p": 1, "floor": -1, "swap": -1}]


def _bond_option(rng, risky=""):
    terms = {"expiry": 2, "maturity": 5, "strike": "0.89*price" if risky else "price"}
    strike = PARAMETERS["price"][0] * (0.89 if risky else 1)
    prices = [
        _price("p", f"{risky}bond-option", **terms),
        _price("put", f"{risky}bond-option", type="put", **terms),
        _price("long", f"{risky}bond", maturity=5),
        _price("short", "bond", maturity=2),
    ]
    # The last amount is a parameter, so this identity is one of prices alone.
    return prices, [{"p": 1, "put": -1, "long": -1, "short": strike}]


def _callable(rng, risky=""):
    instrument = risky + str(rng.choice(["callable-bond", "puttable-bond"]))
    coupon = "fixed + 0.04" if risky else "fixed"
    return [_price("p", instrument, maturity=5, exercise=[1, 2], coupon=coupon, strike="call")], []


def _trade(rng, kinds):
    terms = _swap_terms(rng)
    trades = {
        "swap": _price("trade", "swap", end=5, spread="margin", **terms),
        "swaption": _price("trade", "swaption", expiry=2, tenor=3, **terms),
        "cap": _price("trade", "cap", start=0.5, end=2, strike="fixed - 0.008", period=0.5),
        "bermudan": _price("trade", "bermudan-swaption", exercise=[1, 2], end=5, **terms),
        "bond": _price("trade", "bond", maturity=4, coupon="fixed"),
        "risky bond": _price("trade", "risky-bond", maturity=4, coupon="fixed"),
    }
    return trades[rng.choice(kinds)]


def _exposure(rng):
    trade = _trade(rng, ["swap", "swap", "swaption", "cap", "bermudan"])
    return [_price("p", "exposure", of={"trade": "size"}, at=[0.75, 1.5]), trade], []


def _exposure_parity(rng):
    """Before its first payment, what is owed to either side nets to the trade's price."""
    prices = [
        _price("p", "exposure", of={"swap": "size"}, at=[0.4]),
        _price("other side", "exposure", of={"swap": "-size"}, at=[0.4]),
        _price("swap", "swap", end=5, spread="margin", **_swap_terms(rng)),
    ]
    return prices, [{"p": 1, "other side": -1, "swap": -PARAMETERS["size"][0]}]


def _default_loss(rng):
    trade = _trade(rng, ["swap", "swap", "bond", "swaption", "risky bond"])
    return [_price("p", "default-loss", of={"trade": "size"}, at=[0.5, 1, 1.5, 2]), trade], []


RATES_INSTRUMENTS = {
    "swaption": _swaption,
    "one-date Bermudan": _one_date_bermudan,
    "Bermudan": _bermudan,
    "cap": _cap,
    "bond option": _bond_option,
    "callable bond": _callable,
    "exposure": _exposure,
    "both sides' exposures": _exposure_parity,
}
CREDIT_INSTRUMENTS = {
    "risky bond option": lambda rng: _bond_option(rng, "risky-"),
    "risky callable bond": lambda rng: _callable(rng, "risky-"),
    "default swap": lambda rng: ([_price("p", "cds", maturity=2, running="margin")], []),
    "default loss": _default_loss,
}


@dataclass
class Combination:
    """`tables` are those of a case under the pricing measure. The price called "p" is the one that is differentiated.

    Each of `identities` gives, by name, the amounts of prices that sum to zero.
    """

    label: str
    tables: dict
    identities: list
    parameter: str
    method: str
    real_world: bool

    def text(self, real_world, *sensitivities, **parameters):
        """The case file under one of the two measures, perhaps with other values of its parameters."""
        tables = copy.deepcopy(self.tables)
        tables["parameters"] = {name: value for name, (value, _) in PARAMETERS.items()} | parameters
        if "values" in tables["curve"]:
            level = tables["parameters"]["level"]
            tables["curve"]["values"] = [value + 100 * level for value in tables["curve"]["values"]]
        if real_world:
            tables["diffusion"][0] = tables["diffusion"][0] | {"price_of_risk": "0.25"}
            if "jumps" in tables:
                tables["jumps"][0] = tables["jumps"][0] | {"price_of_risk": "-0.3"}
                tables["jumps"][0]["intensity"] += "*exp(-0.3)"
            if "credit" in tables:
                tables["credit"]["price_of_risk"] = "-0.5"
        if sensitivities:
            tables["sensitivity"] = [{"of": "p", "method": self.method} | own for own in sensitivities]
        return tomli_w.dumps(tables)


def _pick(rng, options):
    name = str(rng.choice(list(options)))
    return name, options[name]


def draw(seed):
    rng = np.random.default_rng(seed)
    credit = rng.random() < 0.4
    model_name, model = _pick(rng, CREDIT_MODELS if credit else RATES_MODELS)
    instruments = CREDIT_INSTRUMENTS if credit and rng.random() < 0.7 else RATES_INSTRUMENTS
    instrument_name, instrument = _pick(rng, instruments)
    projection_name, projection = _pick(rng, PROJECTIONS)
    prices, identities = instrument(rng)
    curve = {"forward": "0.04 + level - 0.02*exp(-0.4*x)"}
    if rng.random() < 0.3:
        zeros = [2.19, 2.35, 2.62, 2.84, 3.14, 3.4]
        curve = {"maturities": MATURITIES, "values": zeros, "quote": "zero", "units": "percent"}
        curve["compounding"] = "continuous"
    sampling = {"paths": 4096, "seed": seed, "reduce_variance": bool(rng.random() < 0.8)}
    scheme = str(rng.choice(["strang", "ninomiya-victoir", "symmetrically-weighted"], p=[0.8, 0.1, 0.1]))
    tables = {"model": "credit" if credit else "rates", "curve": curve, **model, "price": prices}
    tables |= {"time": {"horizon": HORIZON, "scheme": scheme}, "sampling": sampling}
    if projection:
        tables["projection"] = {"period": 0.5} | projection
    written = _formulas({key: part for key, part in tables.items() if key != "model"})
    parameter = str(rng.choice([name for name in PARAMETERS if name in written]))
    method = "differences" if rng.random() < 0.25 else "auto"
    real_world = bool(rng.integers(2))
    words = [model_name, instrument_name, f"projection: {projection_name}", parameter, method, scheme]
    label = ", ".join([*words, "real world" if real_world else "risk-neutral"])
    return Combination(label, tables, identities, parameter, method, real_world)


def _formulas(part):
    """The words in all the values of some tables, but for names."""
    if isinstance(part, dict):
        part = [item for key, item in part.items() if key not in ("name", "instrument", "type")]
    if isinstance(part, list):
        return {word for item in part for word in _formulas(item)}
    return set("".join(letter if letter.isalpha() else " " for letter in str(part)).split())
