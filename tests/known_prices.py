"""Random models of four kinds, as case files, with their prices in closed form. Nothing here uses the package."""

import gaussian
import numpy as np
from scipy.special import ndtr
from scipy.stats import ncx2

NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


def _uniform(rng, low, high):
    return round(float(rng.uniform(low, high)), 4)


def _option(name, instrument, expiry, maturity, strike):
    terms = f"expiry = {expiry}\nmaturity = {maturity}\nstrike = {strike}"
    return f'[[price]]\nname = "{name}"\ninstrument = "{instrument}"\n{terms}\n'


class Cir:
    """dr = kappa (level - r) dt + sigma sqrt(r) dW. The formulas are those of Cox, Ingersoll and Ross (1985)."""

    def __init__(self, kappa, level, sigma, start):
        self.kappa, self.level, self.sigma, self.start = kappa, level, sigma, start
        self.gamma = float(np.sqrt(kappa**2 + 2 * sigma**2))

    def affine(self, x):
        """A and B of the bond price A exp(-B r)."""
        kappa, gamma = self.kappa, self.gamma
        below = (kappa + gamma) * np.expm1(gamma * x) + 2 * gamma
        power = 2 * kappa * self.level / self.sigma**2
        return (2 * gamma * np.exp((kappa + gamma) * x / 2) / below) ** power, 2 * np.expm1(gamma * x) / below

    def bond(self, x):
        a, b = self.affine(x)
        return a * np.exp(-b * self.start)

    def call(self, expiry, maturity, strike):
        a, b = self.affine(maturity - expiry)
        rho = 2 * self.gamma / (self.sigma**2 * np.expm1(self.gamma * expiry))
        psi = (self.kappa + self.gamma) / self.sigma**2

        def below_the_boundary(scale):
            centrality = 2 * rho**2 * self.start * np.exp(self.gamma * expiry) / scale
            freedom = 4 * self.kappa * self.level / self.sigma**2
            return ncx2.cdf(2 * np.log(a / strike) / b * scale, freedom, centrality)

        received = self.bond(maturity) * below_the_boundary(rho + psi + b)
        return received - strike * self.bond(expiry) * below_the_boundary(rho + psi)

    def formulas(self):
        """Today's forward curve, and the volatility but for its root of the short rate."""
        decay = f"exp(-{self.gamma!r}*x)"
        below = f"({self.kappa + self.gamma!r}*(1 - {decay}) + {2 * self.gamma!r}*{decay})"
        slope = f"{4 * self.gamma**2!r}*{decay}/{below}**2"
        forward = f"{2 * self.kappa * self.level!r}*(1 - {decay})/{below} + {self.start!r}*{slope}"
        return forward, f"{self.sigma!r}*{slope}"


def cir(rng):
    """Feller's ratio 2 kappa level / sigma^2 runs from a tenth to four."""
    kappa, level = _uniform(rng, 0.1, 0.8), _uniform(rng, 0.02, 0.06)
    ratio = np.exp(rng.uniform(np.log(0.1), np.log(4)))
    model = Cir(kappa, level, round(float(np.sqrt(2 * kappa * level / ratio)), 4), _uniform(rng, 0.005, 0.06))
    expiry = float(rng.choice([1, 2, 3, 5]))
    maturity = expiry + _uniform(rng, 0.5, 6)
    strike = round(float(model.bond(maturity) / model.bond(expiry) * rng.uniform(0.98, 1.002)), 5)
    forward, shape = model.formulas()
    text = f'[curve]\nforward = "{forward}"\n[[diffusion]]\nvolatility = "{shape}*sqrt(max(rate(0), 0))"\n'
    text += f"[time]\nhorizon = {expiry}\n" + _option("call", "bond-option", expiry, maturity, strike)
    return text, {"call": float(model.call(expiry, maturity, strike))}


def _curve(rng):
    """A sloped forward curve as a formula, and its bond prices."""
    long, gap, speed = _uniform(rng, 0.03, 0.05), _uniform(rng, -0.01, 0.025), _uniform(rng, 0.2, 0.8)
    return f"{long} - {gap}*exp(-{speed}*x)", lambda x: np.exp(-long * x - gap * np.expm1(-speed * x) / speed)


def _loading(size, decay, x):
    """The integral to x of the volatility size * exp(-decay x)."""
    return -size * np.expm1(-decay * x) / decay


def levy(rng):
    """A Brownian factor, and compound Poisson or normal inverse Gaussian jumps. The call is by Lewis's formula."""
    forward, bond = _curve(rng)
    expiry = float(rng.choice([1, 2, 3, 5]))
    maturity = expiry + _uniform(rng, 0.5, 6)
    strike = round(float(bond(maturity) / bond(expiry) * rng.uniform(0.99, 1.01)), 5)
    if rng.random() < 0.5:
        intensity, mean, sd = _uniform(rng, 0.2, 3), _uniform(rng, -0.5, 0.5), _uniform(rng, 0.5, 1.2)
        law = f'law = "normal"\nintensity = {intensity}\nmean = {mean}\nsd = {sd}'

        def cumulant(u):
            return intensity * (np.exp(mean * u + sd**2 * u**2 / 2) - 1)
    else:
        alpha, beta, delta = _uniform(rng, 1.5, 3), _uniform(rng, -0.6, 0.6), _uniform(rng, 0.8, 2.5)
        law = f'law = "nig"\nalpha = {alpha}\nbeta = {beta}\ndelta = {delta}'

        def cumulant(u):
            return delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + u) ** 2))

    volatility = _uniform(rng, 0.003, 0.01), _uniform(rng, 0.05, 0.6)
    size = _uniform(rng, 0.004, 0.012), round(float(np.exp(rng.uniform(np.log(0.1), np.log(3)))), 3)
    times, lengths = expiry * (NODES + 1) / 2, expiry * WEIGHTS / 2
    frequencies = np.sinh(np.linspace(0, np.arcsinh(4e4), 20_001))
    powers = 0.5 + 1j * frequencies[:, None]
    exponent = 0
    for kappa, shape in ((lambda u: u**2 / 2, volatility), (cumulant, size)):
        near, far = -_loading(*shape, expiry - times), -_loading(*shape, maturity - times)
        exponent += (kappa(near + powers * (far - near)) - kappa(near) - powers * (kappa(far) - kappa(near))) @ lengths
    ratio = bond(maturity) / bond(expiry)
    integrand = np.exp(exponent + 1j * frequencies * np.log(ratio / strike)).real / (frequencies**2 + 0.25)
    integral = np.trapezoid(integrand * np.hypot(frequencies, 1), np.arcsinh(frequencies))
    text = f'[curve]\nforward = "{forward}"\n[[diffusion]]\nvolatility = "{volatility[0]}*exp(-{volatility[1]}*x)"\n'
    text += f'[[jumps]]\n{law}\nsize = "{size[0]}*z*exp(-{size[1]}*x)"\n[time]\nhorizon = {expiry}\n'
    text += _option("call", "bond-option", expiry, maturity, strike)
    return text, {"call": float(bond(expiry) * (ratio - np.sqrt(ratio * strike) * integral / np.pi))}


def credit(rng):
    """A call on a bond that recovers nothing, whose spread is Gaussian, moves with rates, and stays far above zero.

    It is priced by name, where defaults are weighted, and as a plain estimate, where they are drawn.
    """
    forward, riskfree = _curve(rng)
    expiry = float(rng.choice([1, 2, 3]))
    maturity = expiry + _uniform(rng, 0.5, 6)
    spread = _uniform(rng, 0.05, 0.09)
    rates = _uniform(rng, 0.005, 0.012), _uniform(rng, 0.05, 1.5)
    shared = _uniform(rng, -0.003, 0.003), _uniform(rng, 0.05, 0.5)
    own = _uniform(rng, 0.002, 0.005), _uniform(rng, 0.1, 3)
    near, far = (riskfree(date) * np.exp(-spread * date) for date in (expiry, maturity))
    strike = round(float(far / near * rng.uniform(0.99, 1.01)), 5)
    times, lengths = expiry * (NODES + 1) / 2, expiry * WEIGHTS / 2
    first, second, third = (_loading(*s, maturity - times) - _loading(*s, expiry - times) for s in (rates, shared, own))
    sd = np.sqrt(((first + second) ** 2 + third**2) @ lengths)
    d = np.log(far / (strike * near)) / sd + sd / 2
    value = float(far * ndtr(d) - strike * near * ndtr(d - sd))
    first, second, third = (f"{size}*exp(-{decay}*x)" for size, decay in (rates, shared, own))
    text = f'model = "credit"\n[curve]\nforward = "{forward}"\n[[diffusion]]\nvolatility = "{first}"\n'
    text += f'[credit]\nrecovery = "zero"\n[[rating]]\nname = "B"\nspread = "{spread}"\n'
    text += f'volatility = ["{first} + {second}", "{third}"]\n[time]\nhorizon = {expiry}\n'
    text += _option("call", "risky-bond-option", expiry, maturity, strike)
    text += f'[[estimate]]\nname = "drawn"\nat = {expiry}\n'
    text += f'of = "deflator*alive*max(risky_bond({maturity - expiry!r}) - {strike}, 0)"\n'
    return text, {"call": value, "drawn": value}


def with_breaks(rng):
    """Its bond by name is today's price whatever the paths do, and so would flatter the cover."""
    text, values = gaussian.draw(int(rng.integers(2**31)), longest=5)
    return text, {name: value for name, value in values.items() if name != "bond"}


KINDS = {"gaussian": with_breaks, "cir": cir, "levy": levy, "credit": credit}


def draw(number):
    """Return a model's kind, its case, its true prices, and its steps: too few for one model in three, else None."""
    rng = np.random.default_rng([7, number])
    kind = list(KINDS)[number % len(KINDS)]
    text, values = KINDS[kind](rng)
    return kind, text, values, int(rng.integers(1, 7)) if number % 3 == 0 else None
