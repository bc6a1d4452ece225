"""The live page, in a browser and without one."""

import http.client
import queue
import re
import shutil
import socket
import time
import tomllib

import numpy as np
import pytest
from scipy.special import ndtr
from support import FORWARD, command, discount

from solvers import Case, InputError, explore
from solvers.live.solver import Solver

pytest.importorskip("bokeh")

HOSTILE = "</title><script>console.error(1)</script> $$a_b$$ <img src=x>"
CASE = f"""
title = "{HOSTILE}"
[parameters]
sigma = 0.01
s = {{ at = [0, 1], values = [1, 1], between = "step" }}
[curve]
forward = "{FORWARD}"
[[diffusion]]
volatility = "sigma*s(t)*exp(-0.1*x)"
[time]
horizon = 2
[sampling]
paths = 8192
[[price]]
name = "call"
instrument = "bond-option"
expiry = 2
maturity = 7
strike = 0.8
"""


def call(sigma):
    sd = sigma * (1 - np.exp(-0.5)) / 0.1 * np.sqrt((1 - np.exp(-0.4)) / 0.2)
    d = np.log(discount(7) / (0.8 * discount(2))) / sd - sd / 2
    return discount(7) * ndtr(d + sd) - 0.8 * discount(2) * ndtr(d)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (file := tmp_path_factory.mktemp("live") / "case.toml").write_text(CASE)
    return file


@pytest.fixture(scope="module")
def served(file):
    page = explore(file)
    yield page
    page.stop()


def test_a_slider_moves_the_price_and_a_bad_value_is_a_message(served, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if (
        browser := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    ) is None:
        pytest.skip("no Chromium or Chrome is installed")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=browser, args=flags) as chromium,
    ):
        page, errors, requests = chromium.new_page(viewport={"width": 1400, "height": 900}), [], []
        page.on("console", lambda said: errors.append(said.text) if said.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(served.url)

        def shows(name, text):
            playwright.expect(page.locator(f".{name} pre")).to_contain_text(text, timeout=90_000)

        def price():
            shows("status", re.compile(r"Solved on 8,192 paths\.$"))
            return float(re.search(r"^call +(\S+)", page.locator(".numbers pre").inner_text(), re.MULTILINE)[1])

        def enter(key, text):
            page.locator(f".{key} input").fill(text)
            page.keyboard.press("Enter")

        assert price() == pytest.approx(call(0.01), abs=1e-4)
        assert page.locator(".heading pre").inner_text() == page.title() == HOSTILE
        shows("verdicts", "Positivity of rates: fails")
        track = page.locator(".slider-parameters-sigma .noUi-base").bounding_box()
        page.mouse.click(track["x"] + 0.8 * track["width"], track["y"] + track["height"] / 2)
        playwright.expect(box := page.locator(".parameters-sigma input")).not_to_have_value("0.01")
        assert (sigma := float(box.input_value())) == pytest.approx(0.02, abs=0.001)
        assert price() == pytest.approx(call(sigma), abs=2e-4)
        with page.expect_download() as download:
            page.get_by_text("Download this case").click()
        download.value.save_as(tmp_path / "explored.toml")
        assert Case.load(tmp_path / "explored.toml").model._given_parameters["sigma"] == sigma
        for key, bad, message, good in (
            ("parameters-sigma", "<b>0,02", "sigma is '<b>0,02'; give a number", "0.012"),
            ("time-steps", "-3", "steps is -3", "12"),
        ):
            enter(key, bad)
            shows("message", message)
            enter(key, good)
            assert price() == pytest.approx(call(0.012), abs=1e-4)
        assert page.locator(".message pre").inner_text() == ""
    assert errors == []
    assert all(url.startswith((served.url, "blob:", "data:")) for url in requests)


@pytest.mark.parametrize(
    ("headers", "status"), [({}, 200), ({"Host": "example.org"}, 403), ({"Origin": "http://127.0.0.1:1"}, 403)]
)
def test_it_answers_its_own_origin_only(served, headers, status):
    connection = http.client.HTTPConnection("127.0.0.1", served.port)
    connection.request("GET", "/favicon.ico", headers=headers)
    assert connection.getresponse().status == status
    connection.close()


def test_a_port_that_is_taken_and_a_missing_extra(file, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="Choose another"):
        explore(file, taken.getsockname()[1])
    monkeypatch.setattr("solvers.live.start.find_spec", lambda name: None)
    done = command("explore", file)
    assert (done.exit_code, '".[explore]"' in done.stderr) == (2, True)


def test_a_newer_change_cancels_the_older_and_a_blow_up_is_a_message(file):
    answers = queue.Queue()
    solver = Solver(Case.load(file, {"sampling.paths": 2**26, "diffusion.1.volatility": "sigma*s(t)*h"}), answers.put)
    solver.change({"parameters.s.values.2": "3", "space.cells": "6", "space.degree": "2"})
    first = tomllib.loads(answers.get(timeout=120).case)
    assert (first["parameters"]["s"]["values"], first["space"]["maturity"]["cells"]) == ([1, 3], 6)
    time.sleep(0.5)
    solver.change({"parameters.sigma": "30"})
    assert "blew up" in answers.get(timeout=120).error
    solver.close()
    # It would take many minutes to finish the first change's paths.
    solver._slow.shutdown()
    assert answers.empty()
