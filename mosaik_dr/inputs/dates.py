"""Dates in their many spellings, and the order of day and month that a whole column shows."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "jan|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,?\s+", re.IGNORECASE)
_PART = r"(\d{1,4}|[^\W\d_]{3,10})(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_PART}[-/., 年]+{_PART}[-/., 月]+{_PART}[.日]?")
_ALL_NUMBERS = re.compile(r"\d+([-/. ]|\. )\d\d?\1\d+\.?|\d+年.*")
"""Unlike 1,079.55 and 1.234.567."""
_EPOCH = dt.date(1970, 1, 1)


def readings(text: str) -> dict[str, int]:
    """The day since 1970 that the text means in each order in which it is a date."""
    text = _WEEKDAY.sub("", text)
    found = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or _DATE.fullmatch(text)
    if not found:
        return {}
    days = {order: _day(**dict(zip(order, found.groups(), strict=True))) for order in ORDERS}
    valid = {order: day for order, day in days.items() if day is not None}
    if found[2].isalpha() and "dmy" in valid:  # 01-Feb-24
        valid = {"dmy": valid["dmy"]}
    if valid and (len(found[1]) == 4 or any(part.isalpha() for part in found.groups())):
        return dict.fromkeys(ORDERS, next(iter(valid.values())))
    return valid


def looks_like_date(text: str) -> bool:
    """True also of a date that does not exist, such as 31 February."""
    found = _DATE.fullmatch(_WEEKDAY.sub("", text))
    numbers = sum(part.isdigit() for part in found.groups()) if found else 0
    return numbers == 2 or bool(numbers == 3 and _ALL_NUMBERS.fullmatch(_WEEKDAY.sub("", text)))


def order_in_name(name: str) -> str | None:
    """The order that a name such as "Date (DD/MM/YYYY)" states."""
    found = re.search(r"(d|m|y)\1+[-/.](d|m)\2+[-/.](d|y)\3+", name.lower())
    return order if found and (order := "".join(found.groups())) in ORDERS else None


def likely_orders(dates: Sequence[dict[str, int]], several_a_day: bool) -> list[str]:
    """The orders that fit every date and give different days; more than one leaves the question open.

    With several values a day, an order in which the days follow one another wins over one in which they leap.
    With one value a day, monthly data would look the same, so it does not.
    """
    by_days = {
        tuple(date[order] for date in dates): order
        for order in reversed(ORDERS)
        if all(order in date for date in dates)
    }
    unbroken = {order: np.mean(np.diff(np.unique(days)) == 1) for days, order in by_days.items() if len(set(days)) > 1}
    regular = [order for order, share in unbroken.items() if share > 0.5]
    return sorted(regular if several_a_day and regular else by_days.values())


def _day(d: str, m: str, y: str) -> int | None:
    if not (d.isdigit() and len(d) <= 2 and y.isdigit() and len(y) in (2, 4)):
        return None
    year = int(y) if len(y) == 4 else int(y) + (2000 if int(y) < 69 else 1900)
    named = (number for number, names in enumerate(_MONTHS, 1) if re.match(names, m.lower()))
    try:
        date = dt.date(year, int(m) if m.isdigit() else next(named, 0), int(d))
    except ValueError:
        return None
    return (date - _EPOCH).days if 1900 <= year <= 2200 else None
