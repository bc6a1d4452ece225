"""Writes known numbers as tables in random layouts, some of them with a slip."""

import csv
import datetime
import io
import random
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm

MONTHS = [1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360]
SPELLINGS = {
    "letters": lambda m: f"{m}M" if m < 12 else f"{m // 12}Y",
    "words": lambda m: f"{m} months" if m < 12 else f"{m // 12} years",
    "French": lambda m: f"{m} mois" if m < 12 else f"{m // 12}A",
    "German": lambda m: f"{m} Monate" if m < 12 else f"{m // 12} J",
    "months": lambda m: f"{m}m",
    "mixed": lambda m: f"{m}M" if m < 12 else m // 12,
    "years": lambda m: round(m / 12, 6),
    "bare months": lambda m: m,
    "point": lambda m: f"{m / 12:.6g}Y".lstrip("0"),
    "phrase": lambda m: f"Yield at {m}-month maturity" if m < 12 else f"Yield at {m // 12}-year maturity",
    "joined": lambda m: f"EUR_{m}M" if m < 12 else f"EUR_{m // 12}Y",
    "code": lambda m: f"KQ{round(100 * m / 12)}D",
}
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d", "serial"]
GARBLED = ["#REF!", "#DIV/0!", "", "1O Y", "?", "5X"]


@dataclass
class Written:
    """`rows` are the table. It is `clear` if nothing in it calls for a question."""

    rows: list
    options: dict = field(default_factory=dict)
    right: tuple = ()
    clear: bool = True
    #: A workbook cannot show that a row lacks a cell.
    text_only: bool = False

    def save(self, folder, pick):
        """As a workbook, or as text with some separator and decimal mark."""
        form = pick.choice([",", ",", ";", ";,", "\t", "|", "xlsx"] if pick.random() < 0.3 else [",", ";,", "\t"])
        if form == "xlsx" and not self.text_only:
            import openpyxl

            book = openpyxl.Workbook()
            for row in self.rows:
                book.active.append([cell if cell != "" else None for cell in row])
            book.save(file := folder / "table.xlsx")
            return file
        text = io.StringIO()
        rows = [
            [str(c).replace(".", ",") if form == ";," and isinstance(c, float) else c for c in r] for r in self.rows
        ]
        csv.writer(
            text, delimiter=form[0].replace("x", ","), quoting=pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        ).writerows(rows)
        (file := folder / "table.csv").write_bytes(
            text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16"]))
        )
        return file


def framed(rows, pick):
    """Perhaps with a title above and a footnote below."""
    above = pick.choice([[], [], [["Quarterly report 2024"]], [["Source:", "our desk"], []], [["Series", 7], []]])
    return [*above, *rows, *pick.choice([[], [], [[], ["Note 1: provisional"]]])]


def flipped(rows):
    return [list(column) for column in zip(*rows)]


def curves(seed):
    pick = random.Random(seed)
    months = sorted(pick.sample(MONTHS, pick.randint(3, 8)))
    spelling, shape = pick.choice(list(SPELLINGS)), pick.choice(["wide", "wide", "across", "long", "one", "named"])
    labels = [SPELLINGS[spelling](m) for m in months]
    names = ["AAA", "BBB"][: 2 if shape == "named" or (shape == "long" and pick.random() < 0.5) else 1]
    days = [datetime.date(2024, 3, 13) + datetime.timedelta(k) for k in range(pick.randint(1, 3))]
    level, form = pick.choice([-0.4, 0.3, 3.0]), pick.choice(DATES)
    quotes = {
        (name, day): [round(level + k + 0.07 * j + pick.random() / 9, 4) for j in range(len(months))]
        for k, name in enumerate(names)
        for day in days
    }
    written = Written([], {"quote": "zero", "units": "percent"}, (months, quotes[names[-1], days[-1]]))
    bare = not any(isinstance(label, str) for label in labels)
    # Bare months that could be years are beyond any reader, unless a title says so.
    title = "Maturity (months)" if spelling == "bare months" else pick.choice(["Tenor", "maturity", "Term"])
    if spelling == "bare months" and shape in ("wide", "named"):
        written.options["tenor_unit"] = "months"
    written.clear = spelling != "code" and not (bare and spelling != "bare months" and set(months) <= {12, 24, 36, 360})
    if pick.random() < 0.15:
        labels[pick.choice([0, 1, -1])], written.clear = pick.choice(GARBLED), False

    def dated(day):
        return (day - datetime.date(1899, 12, 30)).days if form == "serial" else day.strftime(form)

    order = days[:: pick.choice([1, -1])]
    if shape in ("wide", "across"):
        rows = [["Date" if shape == "wide" else title, *labels], *([dated(d), *quotes["AAA", d]] for d in order)]
        written.clear &= form != "serial" or len(days) > 1 or shape == "wide"
        if shape == "wide" and pick.random() < 0.3:
            rows.append(["Average", *np.mean([row[1:] for row in rows[1:]], axis=0).round(4).tolist()])
        if shape == "wide" and pick.random() < 0.2:
            rows = [[*row, "Volume" if k == 0 else 1500 + k] for k, row in enumerate(rows)]
        if shape == "wide" and pick.random() < 0.1 and rows[0][-1] != "Volume":
            del rows[pick.randint(1, len(days))][pick.randint(1, len(months) - 1)]
            written.clear, written.text_only = False, True
        written.rows = rows if shape == "wide" else flipped(rows)
    elif shape == "named":
        written.options["column"] = "BBB"
        merged = pick.random() < 0.5
        top = ["", *(name if j == 0 or not merged else "" for name in names for j in range(len(months)))]
        written.rows = [top, ["Date", *labels * 2], *([dated(d), *quotes["AAA", d], *quotes["BBB", d]] for d in order)]
    else:
        columns = {title: [], pick.choice(["Rate", "yield", "Zero rate"]): []}
        columns |= {"Date": []} if shape == "long" else {}
        columns |= {"Curve": []} if len(names) > 1 else {}
        for name in names:
            for day in order if shape == "long" else days[-1:]:
                for label, quote in zip(labels, quotes[name, day]):
                    for cells, cell in zip(columns.values(), (label, quote, dated(day), name)):
                        cells.append(cell)
        written.options |= {"column": "BBB"} if len(names) > 1 else {}
        columns = [[key, *cells] for key, cells in columns.items()]
        pick.shuffle(columns)
        if pick.random() < 0.3:
            start = pick.randint(0, 1)
            columns.insert(0, [pick.choice(["", "id"]), *range(start, start + len(columns[0]) - 1)])
        written.rows = flipped(columns)
    written.rows = framed(written.rows, pick)
    return written, pick


def life_tables(seed):
    pick = random.Random(seed)
    ages = list(range(first := pick.choice([0, 20, 60]), first + pick.randint(4, 9)))
    deaths = {sex: [round(q * 1.1**k, 5) for k in range(len(ages))] for sex, q in (("Men", 0.012), ("Women", 0.007))}
    spelt = pick.choice([lambda a: a, lambda a: f"{a}-{a + 1}", lambda a: f"{a}+" if a == ages[-1] else a])
    title, scale = pick.choice([("qx", 1), ("q(x)", 1), ("qx (%)", 100), ("1000 qx", 1000), ("qx per 1,000", 1000)])
    shown = {sex: [round(scale * q, 5) for q in own] for sex, own in deaths.items()}
    labels, age = [spelt(a) for a in ages], pick.choice(["Age", "x", "Age (years)"])
    written = Written([], {"column": "Women"}, (ages, deaths["Women"]))
    if pick.random() < 0.15:
        labels[pick.choice([0, 1, -1])], written.clear = pick.choice(["#REF!", "6O", "20-24"]), False
    sexes = pick.sample(list(shown), 2)
    shape = pick.choice(["beside", "stacked titles", "blocks", "sections", "long", "across"])
    if shape in ("beside", "across"):
        rows = flipped([[age, *labels], *([f"{sex} {title}", *shown[sex]] for sex in sexes)])
        rows = flipped(rows) if shape == "across" else rows
    elif shape == "stacked titles":
        own = [
            column
            for sex in sexes
            for column in ([sex, "ex", *range(30, 30 - len(ages), -1)], ["", title, *shown[sex]])
        ]
        rows = flipped([["", age, *labels], *own])
    elif shape == "long":
        rows = [["Sex", age, title], *([sex, a, q] for sex in sexes for a, q in zip(labels, shown[sex]))]
    else:
        rows = [[age, title]] if shape == "sections" else []
        for sex in sexes:
            rows += [[sex], *([[age, title]] if shape == "blocks" else []), *map(list, zip(labels, shown[sex])), []]
    written.rows = framed(rows, pick)
    return written, pick


def matrices(seed):
    pick = random.Random(seed)
    names = pick.choice([["A", "B", "C"], ["Aaa", "Baa", "Ba", "Caa-C"], ["AA+", "AA", "AA-"]])
    count = len(names)
    rates = np.array([[pick.uniform(0.005, 0.09) for _ in range(count + 1)] for _ in names] + [[0] * (count + 1)])
    np.fill_diagonal(rates, 0)
    rates -= np.diag(rates.sum(axis=1))
    default, withdrawn = pick.choice(["D", "Default"]), pick.choice([None, "NR", "WR", "Withdrawn"])
    written, scale = Written([], {}, (names, rates[:count, count])), pick.choice([1, 100])
    heads = [*names, default, *([withdrawn] if withdrawn else [])]
    across, down = pick.sample(range(len(heads)), len(heads)), pick.sample(range(count), count)
    if pick.random() < 0.5:
        across, down = sorted(across), sorted(down)
    down += list(range(count, len(heads)))[: pick.randint(0, 2)]
    totals, corner = pick.random() < 0.2, pick.choice(["", "From/To", "Rating"])

    def block(years):
        grid = np.eye(len(heads))
        grid[: count + 1, : count + 1] = expm(years * rates)
        if withdrawn:
            grid[:count] *= 0.93
            grid[:count, -1] = 0.07
        rows = [[corner, *(heads[k] for k in across), *(["Total"] if totals else [])]]
        return rows + [
            [heads[i], *(scale * grid[i, across]).round(9).tolist(), *([scale] if totals else [])] for i in down
        ]

    rows = block(1)
    if pick.random() < 0.15:
        rows[pick.randint(1, count)][0], written.clear = pick.choice(["#REF!", ""]), False
    if pick.random() < 0.3:
        stack = [[["One-year"], *rows, []], [["Three-year"], *block(3), []]]
        rows = [row for each in pick.sample(stack, 2) for row in each]
        written.options = pick.choice([{}, {"column": "three-year"}])
    written.rows = framed(rows, pick)
    return written, pick
