import numpy as np
import pytest
from scipy import special, stats
from scipy.stats import qmc
from support import CASES, agrees

from solvers import Case
from solvers.noise.bridge import Bridge
from solvers.noise.noise import Noise, Sampler
from solvers.noise.uniforms import SOBOL_DIMENSIONS, directions

TIMES = np.array([0, 0.1, 0.5, 0.6, 1.3, 2.0])


def sampler(paths=4096, sobol=True, replicates=32, times=TIMES, factors=2, seed=0):
    return Sampler(times, factors, {"events": 2}, seed=seed, paths=paths, sobol=sobol, replicates=replicates)


def test_direction_numbers_give_scipys_points():
    table, points = directions(7, 64), qmc.Sobol(7, scramble=False).random(64)
    for index in (1, 5, 42, 63):
        gray = index ^ (index >> 1)
        own = np.bitwise_xor.reduce(table[:, [bit for bit in range(6) if gray >> bit & 1]], axis=1)
        assert own / 2**32 == pytest.approx(points[index])


@pytest.mark.parametrize("replicates", [4, 32])
def test_each_scramble_is_still_a_net(replicates):
    points = sampler(256 * replicates, replicates=replicates).fill(np.empty((2, 256 * replicates)), np.arange(2), 0)
    for first, second in (points[:, r::replicates] for r in (0, replicates - 1)):
        assert len(set(zip((16 * first).astype(int), (16 * second).astype(int)))) == 256
    assert abs(points[0, 0] - points[0, 1]) > 1e-6


def test_the_inverse_normal_is_exact_to_rounding():
    uniforms = np.concatenate([np.geomspace(2.0**-33, 0.5, 160), 1 - np.geomspace(2.0**-33, 0.5, 160)])[None]
    uniforms = (np.floor(uniforms * 2**32) + 0.5) / 2**32
    path = np.zeros((2, 1, 320))
    Bridge(np.array([0.0, 1.0]), [0]).fill(path, uniforms)
    assert path[1] == pytest.approx(special.ndtri(uniforms), abs=1e-14)


@pytest.mark.parametrize("sobol", [True, False])
def test_increments_are_independent_with_variance_dt(sobol):
    noise = Noise(sampler(2**15, sobol), 0, 2**15)
    steps = np.concatenate([noise.brownian(a, b, slice(None)) / np.sqrt(b - a) for a, b in zip(TIMES, TIMES[1:])])
    events = [special.ndtri(noise.uniform("events", k)) for k in range(4)]
    assert np.cov([*steps, *events]) == pytest.approx(np.eye(14), abs=4.5 * np.sqrt(2 / 2**15))
    assert stats.kstest(steps[3], "norm").pvalue > 1e-3


def test_a_path_does_not_depend_on_its_batch():
    whole = Noise(sampler(), 0, 4096)
    expected = whole.brownian(0.1, 1.3, slice(None))[:, 96:160], whole.uniform("events", 5)[96:160]
    part = Noise(sampler(), 96, 64)
    assert (part.brownian(0.1, 1.3, slice(None)) == expected[0]).all()
    assert (part.uniform("events", 5) == expected[1]).all()


def test_dimensions_past_sobols_table_are_padded():
    times = np.linspace(0, 1, SOBOL_DIMENSIONS + 2000)
    noise = Noise(sampler(32, times=times, factors=1), 0, 32)
    steps = np.array([noise.brownian(a, b, slice(None)) for a, b in zip(times, times[1:])])
    assert (steps**2).sum(axis=0).mean() == pytest.approx(1, abs=4 * np.sqrt(2 / steps.size))


def test_focus_lowers_the_error_and_keeps_the_means():
    case = Case.load(CASES / "local-vol.toml", {"sampling.paths": 2**15, "output.maturities": []})
    plain, turned = case.solve(reduce_variance=False), case.solve(focus="swaption")
    assert turned.estimates["swaption"].stderr < 0.7 * plain.estimates["swaption"].stderr
    assert agrees(turned.estimates["swaption"], 0.0613986, 5e-6)
    assert turned.diagnostics["martingale"]["passed"]


def test_sobol_tables_of_any_size_share_one_compiled_kernel():
    assert directions(2, 1).flags.c_contiguous
    assert directions(90, 512).flags.c_contiguous
