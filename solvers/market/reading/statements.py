"""What a table's titles, notes and columns state about the frequency of payment and the day count."""

import re
from dataclasses import dataclass, field

import numpy as np

from solvers.market.reading import wording
from solvers.market.reading.curves import Curve
from solvers.tables import titles
from solvers.tables.table import crossing
from solvers.tables.vocabulary import EMPTY, TEXT

_MAX_REPEATS = 200


def _counted(times: str, period: str) -> str:
    """A pattern for so many `times` a year, or for payments with this `period`."""
    return rf"\b({times}) ?(x|times|payments?|coupons?)? (a|per) year|(every|each) ({period})\b|\b({period}) fixed\b"


_FREQUENCIES = {
    "continuous": r"continuous|stetig",
    "semiannual": r"semi.?ann|\bsemi\b|half.?yearly|halbj|semestr|" + _counted("2|two|twice", "half|6m|(6|six) months"),
    "annual": r"(?<!semi)(?<!semi.)(?<!half)(?<!half.)\b(annual(ly)?|ann|yearly|jährlich|annuel(le)?s?)\b|"
    + _counted("1|one|once", "year|1y|12m|(12|twelve) months"),
    "quarterly": r"quarterly|\bqtr|viertelj|trimestr|" + _counted("4|four", "quarter|3m|(3|three) months"),
    "monthly": r"\bmonthly|monatlich|" + _counted("12|twelve", "month|1m"),
    "simple": r"\bsimple\b",
}
#: Short forms, which mean a frequency only after a label such as "Fixed frequency".
_CODES = {
    "annual": r"1|a|pa|1y|12m",
    "semiannual": r"2|s|sa|s/a|6m",
    "quarterly": r"4|q|3m",
    "monthly": r"12|m|1m",
}
_DAY_COUNTS = {
    "act/360": r"\b(a|act|actual) ?[/ -]? ?360\b|money.market basis",
    "act/365": r"\b(a|act|actual) ?[/ -]? ?365",
    "act/act": r"\bact(ual)? ?[/ -]? ?act(ual)?\b",
    "30/360": r"\b30[eu]? ?[/ -] ?360\b|\bthirty ?360",
}
_OTHER_DAY_COUNT = re.compile(r"\b(bus|bd|du|business|act|actual|nl|30) ?/ ?(252|36\d)\b", re.IGNORECASE)
#: A title or a label whose value is a frequency.
_LABEL = re.compile(
    r"(freq(uency)?|(payments|coupons) (a|per) year|fixed (leg )?(tenor|period)|compounding)\W*$", re.IGNORECASE
)
_RELEVANT = re.compile(
    "|".join([*_FREQUENCIES.values(), *_DAY_COUNTS.values(), _OTHER_DAY_COUNT.pattern, _LABEL.pattern]), re.IGNORECASE
)
_CLAUSE_END = re.compile(r"[;,]|\.\s|\s(?=(?:vs|versus|against)\b)", re.IGNORECASE)
_FLOATING = re.compile(r"\bfl(oa)?t|variab|^\W*(vs|versus|against)\b|\breset", re.IGNORECASE)
_FIXED = re.compile(r"\bfix(ed)?\b", re.IGNORECASE)
_COUPONS = re.compile(r"\bfix(ed)?\b|(?<!zero.)coupon|kupon|\bpa(y|id)|\bleg\b", re.IGNORECASE)
_PAR_INSTRUMENT = re.compile(r"swap|\b(bond|ois|irs)\b", re.IGNORECASE)
_BUILT_FROM = re.compile(
    r"\b(bootstrapped|stripped|derived|built|implied|fitted|based) (from|to|on|by)\b", re.IGNORECASE
)
_SHORT_END = re.compile(r"\b(depos?(its?)?|bills?|cash|futures?|fras?)\b", re.IGNORECASE)
_COMPOUNDS = re.compile(r"\bcomp(ound|\b)|/ ?(36\d|act)|verzins", re.IGNORECASE)
#: How often the table is compiled, which says nothing of its quotes.
_SAMPLING = re.compile(
    r"(annual|yearly|quarterly|monthly) (averag|data|series|report|obs|bulletin|statist|review)|"
    r"(updated|published|observed|sampled) \w+",
    re.IGNORECASE,
)


@dataclass
class Stated:
    """Each convention that the table names, with the words that do so.

    `hints` are frequencies that might be about something else, as the one in "Annual rate" is.
    """

    frequencies: dict[str, str] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)
    day_counts: dict[str, str] = field(default_factory=dict)
    #: A statement of the coupons' frequency whose value is not known, such as "Fixed leg frequency: 28D".
    unread: str = ""


def stated(curves: list[Curve], quote: str | None) -> Stated:
    """What is said of a curve, given as its pieces. What is said of a swap's floating leg does not change it."""
    found = Stated()
    for curve in curves:
        for text in _sentences(curve):
            if quote != "par" and (source := _BUILT_FROM.search(text)):
                # What follows describes the instruments from which the curve was built.
                text = text[: source.start()]
            if _is_about_another_kind(text, quote):
                continue
            for clause in fixed_clauses(text):
                names = titles.said(_DAY_COUNTS, [clause])
                if not names and (other := _OTHER_DAY_COUNT.search(clause)):
                    names = [other[0].lower()]
                if _SHORT_END.search(clause):
                    # It need not hold for the whole curve, so it is no name that is used without asking.
                    names = [f"{name} at the short end" for name in names]
                found.day_counts |= dict.fromkeys(names, text)
                _add_frequencies(found, clause, text, quote, history=len(curve.days) > 1)
    return found


def _is_about_another_kind(text: str, quote: str | None) -> bool:
    """Whether a note describes forward rates, say, where par yields are read. A spot swap is a par quote."""
    if quote is None or (quote == "par" and _PAR_INSTRUMENT.search(text)):
        return False
    return wording.said([], [text]).quote not in (None, quote)


def titles_frequency(title: str) -> bool:
    """Whether the numbers under this title are payments a year, and so no quotes."""
    return bool(_LABEL.search(_plain(title))) and not titles.is_rate(title)


def _add_frequencies(found: Stated, clause: str, text: str, quote: str | None, history: bool) -> None:
    names = titles.said(_FREQUENCIES, [_SAMPLING.sub("", clause)])
    label, _, value = clause.strip().rpartition(" ")
    if _LABEL.search(label):
        names += [name for name, code in _CODES.items() if re.fullmatch(code, value, re.IGNORECASE)]
    of_zeros = quote in ("zero", "forward")
    if quote != "zero" and "simple" in names:
        names.remove("simple")
    if of_zeros and _COUPONS.search(text) and not re.search("compound", clause, re.IGNORECASE):
        # These are the coupons of the bonds or swaps from which the curve was built.
        return
    labelled = bool(_LABEL.search(label))
    of_coupons = _COUPONS.search(text) or _PAR_INSTRUMENT.search(text) or (labelled and not history)
    if labelled and not names and _COUPONS.search(label):
        found.unread = text
    if _COMPOUNDS.search(text) or (of_coupons and not of_zeros):
        found.frequencies |= dict.fromkeys(names, text)
    elif not (history and labelled):
        # Many a table is compiled monthly, and many a history quarterly.
        sampled = ("monthly", "quarterly") if history else ("monthly",)
        found.hints |= {name: text for name in names if name not in sampled}


def fixed_clauses(text: str) -> list[str]:
    """The parts of a sentence, but for those from a mention of the floating leg to the next of the fixed leg."""
    found = []
    floating = False
    for clause in _CLAUSE_END.split(text):
        turn = _FLOATING.search(clause)
        if turn and _FIXED.search(clause):
            before = clause[: turn.start()]
            clause = before if _FIXED.search(before) else clause
            # "Annual fixed / quarterly floating" puts each frequency before its leg.
            found.append(re.split(r" / | and ", clause)[0] if clause == before else clause)
            floating = clause == before
            continue
        floating = bool(turn) or (floating and not _FIXED.search(clause))
        if not floating:
            found.append(clause)
    return found


def _sentences(curve: Curve) -> list[str]:
    """The comments and cells that may state a convention, each cell with its label. Other curves' are left out."""
    layout = curve.layout
    table = layout.table
    rows = layout.rows.at[curve.rows.positions]
    columns = layout.columns.at[curve.columns.positions]
    worded = table.kinds == TEXT
    worded[np.setdiff1d(layout.rows.at, rows)] = False
    header = layout.rows.at[0] - 1
    if header >= 0:
        title_rows = [header, *(line.at for line in layout.columns.names if line.at >= 0)]
        others = np.setdiff1d(layout.columns.at, columns)
        others = others[[not _LABEL.search(text) for text in map(_plain, table.texts(header, others))]]
        worded[crossing(title_rows, others)] = False
    codes = np.unique(table.codes[worded])
    codes = codes[[bool(_RELEVANT.search(text)) for text in map(_plain, table.words.texts[codes].tolist())]]
    found = [" ".join(comment.split()) for comment in table.comments.values()]
    places = np.argwhere(worded & np.isin(table.codes, codes))
    # A long table repeats its conventions on every row.
    if len(places) > _MAX_REPEATS:
        keys = np.column_stack([places[:, 1], table.codes[places[:, 0], places[:, 1]]])
        places = places[np.unique(keys, axis=0, return_index=True)[1]]
    for row, column in places.tolist():
        text = table.text(row, column)
        if not _LABEL.search(_plain(text)):
            found.append(f"{_label(curve, row, column)} {text}".strip())
        elif row == header and (table.kinds[rows, column] != EMPTY).all():
            found += [f"{text} {value}" for value in dict.fromkeys(table.texts(rows, column))]
        elif column + 1 < table.width:
            found.append(f"{text} {table.text(row, column + 1)}")
    # A title that is merged over several curves stands above only one of them.
    merged = [text for line in layout.columns.names for text in line.among(curve.columns.positions)]
    found += [text for text in merged if not any(text in sentence for sentence in found)]
    return list(dict.fromkeys(map(_plain, found)))


def _label(curve: Curve, row: int, column: int) -> str:
    """The title of a cell's column if it has one, and else the words to its left."""
    table = curve.layout.table
    header = curve.layout.rows.at[0] - 1
    title = table.text(header, column) if 0 <= header < row <= curve.layout.rows.at[-1] else ""
    if title and (_LABEL.search(title) or not _RELEVANT.search(title)):
        return title
    left = table.text(row, column - 1) if column and table.kinds[row, column - 1] == TEXT else ""
    # In the header, the words to the left are mostly another column's title.
    return left if row != header or _LABEL.search(left) else ""


def _plain(text: str) -> str:
    """With spaces between the words of names such as fixed_freq and FixedFreq."""
    return re.sub(r"_|(?<=[a-z])(?=[A-Z][a-z])", " ", text)
