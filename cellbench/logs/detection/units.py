"""Column names as a quantity and a unit, however they are spelt."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from cellbench.units import BY_SYMBOL, Unit, spellings

CLOCK = "h:mm:ss"
_SYMBOLS = [
    s for s, unit in BY_SYMBOL.items() if unit.base in ("s", "A", "V", "Ah", "Wh", "degC", "1")
]
UNITS = {word: BY_SYMBOL[symbol] for word, symbol in spellings(_SYMBOLS).items()} | {
    CLOCK: Unit("s")
}

_BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]([\s_]*\d*)")
# "Decimal Hours" and "Hours in hh:mm:ss.xxx" from PEC; "V vs. Ref." from Gamry.
_WORDY = re.compile(r"^decimal |^\w+ in (?=\w+:)| vs\.? .*")
_LOST_DEGREE_SIGN = re.compile(r"[^a-z0-9/%]{1,3}([cfk]?)")


class Name(NamedTuple):
    key: str  # lower case, letters and digits only
    unit: str = ""  # as `unit_key` gives it; it may be missing from UNITS


def unit_key(text: str) -> str:
    text = _plain(text).strip("[]()> ").replace("μ", "u")
    text = _WORDY.sub("", text)
    if re.fullmatch(r"[dhmins., -]*:[hminsfx:.,0]*|hms", text):
        return CLOCK
    if digits := re.fullmatch(r"(s+|h+|m+)[.,](x+|f+|0+)|(ss+|hh+)", text):  # as in ss.xxx
        return {"s": "s", "m": "min", "h": "h"}[digits[0][0]]
    text = re.sub(r"[\s.·*_°-]", "", text)
    if text not in UNITS and (lost := _LOST_DEGREE_SIGN.fullmatch(text)):
        return lost[1] or "c"
    return text


@lru_cache(maxsize=4096)
def split_name(written: str) -> Name:
    text = _plain(written[:200]).strip("~#%'\" \t")
    if found := _BRACKETED.fullmatch(text):
        return Name(name_key(found[1] + found[3]), unit_key(found[2]))
    name, slash, unit = text.partition("/")
    if slash:
        return Name(name_key(name), unit_key(unit))
    # BioLogic's Ns numbers the steps.
    if len(text) > 1 and text != "ns" and unit_key(text) in UNITS and re.search("[a-z]", text):
        return Name("", unit_key(text))
    for gap in re.finditer(r"\sin\s|_in_|[\s_,#.-]+", text):
        unit = unit_key(text[gap.end() :])
        if gap.start() and unit in UNITS and UNITS[unit].base != "1":
            return Name(name_key(text[: gap.start()]), unit)
    found = re.fullmatch(r"(.*(?:time|current|voltage|temp|temperature))([a-z]+)", text)
    if found and found[2] in UNITS:
        return Name(name_key(found[1]), found[2])
    return Name(name_key(text))


@lru_cache(maxsize=4096)
def name_key(text: str) -> str:
    # BioLogic's <I> is a mean, and its |I| an amplitude.
    return re.sub(r"[\W_]", "", _plain(text).replace("<", "mean").replace("|", "abs"))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()
