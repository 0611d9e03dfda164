"""Gestational age, as clinicians write it."""

import re

YOUNGEST, OLDEST = 12, 45

_WEEKS = r"(?:weeks?|wks?|w|ssw)\.?"
_WEEKS_AND_DAYS = re.compile(rf"(\d+)\s*(?:(?:{_WEEKS})?\s*\+|{_WEEKS}\s*(?:,|and)?)\s*(\d+)\s*(?:days?|d|{_WEEKS})?")
_SEVENTHS = re.compile(rf"(\d+)[\s+]+(\d+)\s*[/⁄]\s*7\s*(?:{_WEEKS})?")
_DECIMAL = re.compile(rf"(\d+(?:[.,]\d+)?)\s*(?:{_WEEKS})?")


def parse_age(value: object) -> float:
    """Weeks, from `28+3`, `28w3d`, `28 3/7` or decimal weeks. Raises `ValueError` in a user's words."""
    text = str(value).strip().lower()[:40]
    if match := _WEEKS_AND_DAYS.fullmatch(text) or _SEVENTHS.fullmatch(text):
        if int(match[2]) > 6:
            raise ValueError(f"'{text}' has {match[2]} days; the days run from 0 to 6")
        weeks = int(match[1]) + int(match[2]) / 7
    elif match := _DECIMAL.fullmatch(text):
        weeks = float(match[1].replace(",", "."))
    else:
        raise ValueError(f"'{text}' is not a gestational age; write 28+3, 28w3d, 28 3/7 or decimal weeks")
    if not YOUNGEST <= weeks <= OLDEST:
        raise ValueError(f"{weeks:g} weeks is outside {YOUNGEST} to {OLDEST}; give weeks, not days or months")
    return weeks


def format_age(weeks: float) -> str:
    return "{}+{}".format(*divmod(round(weeks * 7), 7))
