"""Currencies and their hundredths, as price headers spell them."""

from __future__ import annotations

from typing import NamedTuple

# Rough on purpose: they tell a price from one that is 100 times too high, and convert nothing.
PER_EURO = {
    "EUR": 1, "USD": 1, "GBP": 1, "CHF": 1, "CAD": 1.5, "AUD": 1.5, "NZD": 2, "SGD": 1.5, "BGN": 2,
    "PLN": 4, "RON": 5, "BRL": 6, "DKK": 7, "HRK": 7, "CNY": 8, "SEK": 11, "NOK": 11, "MXN": 20,
    "ZAR": 20, "CZK": 25, "TWD": 35, "TRY": 40, "UAH": 45, "INR": 90, "RUB": 100, "RSD": 120,
    "ISK": 150, "JPY": 160, "HUF": 400, "CLP": 1000, "KRW": 1500,
}  # fmt: skip
_CROWNS = ("SEK", "NOK", "DKK", "ISK")
_DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "MXN", "CLP", "TWD")
_WHOLE: dict[str, tuple[str, ...]] = {
    "€|euro|euros": ("EUR",), "$|dollar|dollars": _DOLLARS, "us$": ("USD",), "£|pound": ("GBP",),
    "kr|kronor|kroner": _CROWNS, "fr|sfr|franken": ("CHF",), "zł|zl": ("PLN",), "kč|kc": ("CZK",),
    "ft": ("HUF",), "lei": ("RON",), "¥|yen": ("JPY", "CNY"), "currency": (),
} | {code.lower(): (code,) for code in PER_EURO}  # fmt: skip
_HUNDREDTHS: dict[str, tuple[str, ...]] = {
    "c|ct|cts|cent|cents|centime|centimes|¢": ("EUR", "CHF", *_DOLLARS),
    "eurct|€ct|ct€|c€|€c|eurc|ceur|eurocent|eurocents|eurcent|€cent|€cents|snt": ("EUR",),
    "p|pence|gbx": ("GBP",), "rp|rappen": ("CHF",), "ore|øre|öre": _CROWNS, "gr|groszy": ("PLN",),
}  # fmt: skip


class Money(NamedTuple):
    share: float
    """Of the currency's main unit."""
    codes: tuple[str, ...]
    """The currencies that the word can stand for; none if it leaves that open."""


_WORDS = {
    word: Money(share, codes)
    for share, table in ((1.0, _WHOLE), (0.01, _HUNDREDTHS))
    for spellings, codes in table.items()
    for word in spellings.split("|")
}


def parse_money(word: str) -> Money | None:
    return _WORDS.get(word.strip().lower().replace(".", ""))
