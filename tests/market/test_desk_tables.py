"""Tables in the words, languages and layouts of many desks are never misread in silence.

Each has its `text`, the `keys` that go with it, and its `outcome`: it is "read", "asked" about with an answer that
works, "warned" about, or "refused". `right` has the first values of its right reading.
"""

import ast
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from solvers import InputError, read_quotes, read_volatilities

READERS = {"volatilities": read_volatilities, "curves": read_quotes}
ENCODINGS = ("utf-8", "utf-16", "utf-8-sig")


def tables(*outcomes):
    for kind, read in READERS.items():
        listed = tomllib.loads((Path(__file__).parent / "desk_tables" / f"{kind}.toml").read_text(encoding="utf-8"))
        for k, table in enumerate(listed["table"]):
            if table["outcome"] in outcomes:
                content = table["text"].encode(ENCODINGS[k % len(ENCODINGS)])
                yield pytest.param(read, content, table.get("keys", {}), table.get("right"), id=f"{kind}-{k}")


@pytest.fixture
def file(content, tmp_path):
    (tmp_path / "table.csv").write_bytes(content)
    return tmp_path / "table.csv"


def reading(quotes, right):
    """The values that `right` speaks of, under its names. A period that is left to its default is 0."""
    derived = {"bp": 1e4 * quotes.values, "count": len(quotes.values)}
    found = {name: derived[name] if name in derived else getattr(quotes, name) for name in right}
    listed = {name: np.ravel(0 if values is None else values).tolist() for name, values in found.items()}
    return {name: values[: len(right[name])] for name, values in listed.items()}


def nearly(right):
    return {
        name: values if name == "compounding" else pytest.approx(values, rel=2e-4, nan_ok=True)
        for name, values in right.items()
    }


def answered(read, file, keys, message):
    """Yield what is read with each answer that the message offers, and with those to any further question."""
    for key, value in re.findall(r'(\w+)=("[^"]*"|True|[\d.]*\d)', message):
        changed = keys | {key: ast.literal_eval(value)}
        try:
            yield read(file, **changed)
        except InputError as error:
            yield from answered(read, file, changed, str(error)) if key not in keys else ()


@pytest.mark.parametrize(("read", "content", "keys", "right"), list(tables("read")))
def test_a_table_is_read_rightly(read, file, keys, right):
    assert reading(read(file, **keys), right) == nearly(right)


@pytest.mark.parametrize(("read", "content", "keys", "right"), list(tables("asked")))
def test_a_question_offers_the_right_answer(read, file, keys, right):
    with pytest.raises(InputError) as asked:
        read(file, **keys)
    assert nearly(right) in (reading(quotes, right) for quotes in answered(read, file, keys, str(asked.value)))


@pytest.mark.parametrize(("read", "content", "keys", "right"), list(tables("warned")))
def test_a_doubt_gets_a_warning(read, file, keys, right):
    assert any("table.csv" in warning for warning in read(file, **keys).warnings)


@pytest.mark.parametrize(("read", "content", "keys", "right"), list(tables("refused")))
def test_a_table_that_cannot_be_read_rightly_is_refused(read, file, keys, right):
    with pytest.raises(InputError, match=r"table\.csv"):
        read(file, **keys)
