"""What a cell means: a number, a test result, or nothing. Ambiguous cells are refused by row and column."""

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..data.serology import MISSING, NEGATIVE, POSITIVE
from ..errors import MAX_PEOPLE, InputError, suggest

EQUIVOCAL = 2
BLANKS = frozenset({"", "na", "n/a", "n.a.", "nan", "<na>", "null", "none", "nat", ".", "#n/a", "missing", "unknown"})
UNTESTED = ("not tested", "not done", "nt")
_RESULTS = {
    **dict.fromkeys(("1", "pos", "positive", "seropositive", "+", "yes", "y", "true", "t", "reactive"), POSITIVE),
    **dict.fromkeys(("0", "neg", "negative", "seronegative", "-", "no", "n", "false", "f"), NEGATIVE),
    **dict.fromkeys(("non-reactive", "nonreactive"), NEGATIVE),
    **dict.fromkeys(("equivocal", "equiv", "eq", "borderline", "indeterminate", "+/-", "±"), EQUIVOCAL),
    **dict.fromkeys((*BLANKS, *UNTESTED), MISSING),
}
_MEANINGS = {"positive": POSITIVE, "negative": NEGATIVE, "equivocal": EQUIVOCAL, "missing": MISSING}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_MONTH = "(jan|feb|m[aä]r|mrt|apr|avr|ma[iy]|mei|ju[nli]|aug|sep|o[ck]t|nov|de[cz])[a-z]*\\.?"
_DATE = re.compile(rf"\d+[-/ .]+{_MONTH}.*|{_MONTH}[-/ .]+\d+|\d+([-/.])\d+\3\d+([ t].*)?|\d+/\d+")


def plain(value: Any) -> str:
    """A cell as trimmed, lower-case text, so that 1, 1.0 and " 1" are alike."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = " ".join(str(value).translate(_PLAIN).split()).casefold()
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def looks_like_date(value: Any) -> bool:
    return isinstance(value, datetime.date | np.datetime64) or bool(_DATE.fullmatch(plain(value)))


def coded(coding: Mapping[Any, str] | None) -> dict[str, int]:
    """The user's meanings of cells, as results."""
    if coding is not None and not isinstance(coding, Mapping):
        raise InputError("coding must map cells to meanings, as in coding={1: 'positive', 2: 'negative'}.")
    for cell, meaning in (coding or {}).items():
        if meaning not in _MEANINGS:
            raise InputError(f"coding cannot map {cell!r} to {meaning!r}. {suggest(meaning, _MEANINGS)}")
    return {plain(cell): _MEANINGS[meaning] for cell, meaning in (coding or {}).items()}


@dataclass(frozen=True)
class Column:
    """One column of a table. Its distinct cells are parsed once each."""

    cells: pd.Series
    name: str
    source: str
    decimal: str | None = None
    delimiter: str = ""

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        codes, distinct = pd.factorize(self.cells)
        # Missing cells have code -1, which then points at the blank appended here.
        return codes, np.append(np.asarray(distinct, dtype=object), "")

    @property
    def distinct(self) -> np.ndarray:
        return self._factors[1]

    def spread(self, values: Any) -> np.ndarray:
        """From one value for each distinct cell to one for each row."""
        return np.asarray(values)[self._factors[0]]

    def total(self, weights: np.ndarray | None = None) -> np.ndarray:
        """From a weight for each row to their sum for each distinct cell."""
        return np.bincount(self.spread(np.arange(len(self.distinct))), weights, len(self.distinct))

    def without(self, codes: Iterable[Any]) -> "Column":
        """The column with these cells blank."""
        return replace(self, cells=self.cells.astype(object).mask(np.isin(self.texts(), [plain(x) for x in codes])))

    def refuse(self, rows: np.ndarray, problem: str) -> NoReturn:
        """Raise for the first row where `rows` is true."""
        at, others = int(np.argmax(rows)), int(np.sum(rows)) - 1
        more = f" ({others:,} more row{'s' * (others > 1)} like it.)" if others > 0 else ""
        cell = str(self.cells.iloc[at])[:60]
        raise InputError(f"{self.source}, row {self.cells.index[at]}, column {self.name!r}: {cell!r} {problem}{more}")

    def check(self, wrong: np.ndarray, problem: str) -> None:
        if np.any(wrong):
            self.refuse(wrong, problem)

    def refuse_distinct(self, position: int, problem: str) -> NoReturn:
        self.refuse(self.spread(np.arange(len(self.distinct)) == position), problem)

    def texts(self) -> np.ndarray:
        return self.spread(np.array([plain(value) for value in self.distinct], dtype=object))

    def _decimal_mark(self, texts: Mapping[int, str], whole: bool) -> str:
        """Decide from the whole column whether 1,234 is about one or about a thousand."""
        if self.decimal:
            return self.decimal
        grouped = {mark: re.compile(rf"[<>=+-]*[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
        doubtful = {}
        for position, text in texts.items():
            if "," in text and "." in text:
                return "," if text.rindex(",") > text.rindex(".") else "."
            for mark, other in (".,", ",."):
                if mark in text:
                    if text.count(mark) > 1:
                        return other
                    if not grouped[mark].fullmatch(text):
                        return mark
                    doubtful[mark] = position
        if "," in doubtful and whole and "." not in doubtful:
            return "."
        if "," in doubtful or (doubtful and (whole or self.delimiter == ";")):
            self.refuse_distinct(
                max(doubtful.values()),
                "may have a decimal mark or a thousands separator. Pass decimal=',' or decimal='.'.",
            )
        return "."

    def distinct_numbers(self, *, whole: bool = False) -> np.ndarray:
        """The number in each distinct cell, NaN where there is none; "<5" and ">5" are just below and above 5."""
        distinct = self.distinct
        values = np.array(pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce"), float)
        texts = {}
        # Plain numbers need a second look only where a point might group thousands.
        suspect = self.decimal == "," or whole or self.delimiter == ";"
        for position in range(len(distinct)) if suspect else np.flatnonzero(np.isnan(values)):
            if isinstance(distinct[position], str):
                text = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)|(?<=[<>=]) ", "", distinct[position].translate(_PLAIN).strip())
                if re.fullmatch(r"([<>]=?)?[+-]?[\d.,]*\d[.,]?([eE][+-]?\d+)?", text) and not _DATE.fullmatch(
                    re.sub(r"\.\d{3}(?!\d)", "", text)
                ):
                    texts[int(position)] = text
        if not suspect and any("," in text for text in texts.values()):
            texts |= {k: x.strip() for k, x in enumerate(distinct) if isinstance(x, str) and np.isfinite(values[k])}
        mark = self._decimal_mark(texts, whole)
        other = "," if mark == "." else "."
        for position, text in texts.items():
            if other in text and not re.fullmatch(rf"[<>=+-]*[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?", text):
                self.refuse_distinct(position, f"does not use {mark!r} as its decimal mark. Use one mark throughout.")
            try:
                value = float(text.lstrip("<>=").replace(other, "").replace(mark, "."))
            except ValueError:
                continue
            strict = text[0] in "<>" and text[1] != "="
            values[position] = np.nextafter(value, -np.inf if text[0] == "<" else np.inf) if strict else value
        return values

    def censored(self) -> np.ndarray:
        """For each distinct cell: -1 if it starts with "<", 1 if with ">", else 0."""
        starts = [value.lstrip()[:1] if isinstance(value, str) else "" for value in self.distinct]
        return np.array([(start == ">") - (start == "<") for start in starts])

    def numbers(
        self,
        *,
        whole: bool = False,
        grouped: bool = False,
        bounds: bool = False,
        signed: bool = False,
        mend: str = "Correct it, or leave it blank if it is unknown.",
    ) -> np.ndarray:
        """The column as numbers that are not negative unless `signed`, NaN where blank.

        `grouped` says that thousands separators are likely, as they are in `whole` numbers. `bounds`
        allows "<5" and ">5".
        """
        values = self.distinct_numbers(whole=whole or grouped)
        unread = ~np.isfinite(values) if bounds else ~np.isfinite(values) | (self.censored() != 0)
        for position in np.flatnonzero(unread).tolist():
            if looks_like_date(self.distinct[position]):
                self.refuse_distinct(position, "is a date, which a spreadsheet may have made. Enter the number again.")
            if plain(self.distinct[position]) not in BLANKS:
                self.refuse_distinct(position, f"is not a number. {mend}")
        rows = self.spread(values)
        self.check((rows < 0) & (not signed), "is negative. Correct it, or leave it blank if it is unknown.")
        if whole:
            self.check(rows % 1 > 0, "is not a whole number. Give counts of people, or shares as prevalence=.")
            self.check(rows > MAX_PEOPLE, f"is above the limit of {MAX_PEOPLE:,} people. Correct it.")
        return rows

    def results(self, coding: Mapping[Any, str] | None = None) -> np.ndarray:
        """The column as POSITIVE, NEGATIVE, EQUIVOCAL or MISSING. `coding` maps cells to those words."""
        known = dict(_RESULTS)
        if coding:
            # With a coding of the user's own, 0 and 1 mean only what it says.
            del known["0"], known["1"]
        known |= coded(coding)
        texts = [plain(value) for value in self.distinct]
        for position, text in enumerate(texts):
            # Beside words or digits, a lone dash more often means "no result" than "negative".
            dash = text == "-" and any(known.get(t) in (NEGATIVE, POSITIVE) for t in set(texts) - {"+", "-"})
            if text not in known or (dash and "+" not in texts and "-" not in map(plain, coding or {})):
                found = ", ".join(repr(t) for t in sorted(set(texts) - BLANKS)[:8])
                self.refuse_distinct(
                    position,
                    f"is not a clear test result (the column has {found}). Say what each code means, as in "
                    "coding={1: 'positive', 2: 'negative'}, or pass cutoff= if these are titres.",
                )
        return self.spread(np.array([known[text] for text in texts], np.int8))
