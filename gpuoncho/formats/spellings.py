"""Numbers, months and names as people type them."""

import re
import unicodedata

MISSING = {"", "null", "na", "n/a", "#n/a", "n.a.", "nan", "none", "-", "–", "—", ".", "?"}
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
OTHER_MARK = {".": ",", ",": "."}
_PLAIN = str.maketrans({"−": "-", "’": "'", "\ufeff": None, "\u200b": None})


def tidy(text: str) -> str:
    """With ordinary digits and signs, single spaces, and none at the ends."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_PLAIN).split())


def folded(text: str) -> str:
    """Letters and digits alone, in lower case and without accents."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", text.casefold()) if letter.isalnum())


def readings(text: str) -> dict[str, float]:
    """The number that the text would be, under each decimal mark with which it is one."""
    found = {}
    for mark, other in OTHER_MARK.items():
        point = re.escape(mark)
        grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+"
        if re.fullmatch(rf"[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", text, re.ASCII):
            found[mark] = float(re.sub(f"[{other} ']", "", text).replace(mark, "."))
    return found


def month_number(text: str) -> int | None:
    """1 to 12, from a number, an English name or its abbreviation."""
    if re.fullmatch(r"(0?[1-9]|1[0-2])([.,]0+)?", text):
        return int(re.split("[.,]", text)[0])
    name = folded(text)
    return next((n for n, month in enumerate(MONTHS, 1) if len(name) >= 3 and month.startswith(name)), None)


def year_and_month(text: str) -> tuple[int, int] | None:
    """From 1990-03, 1990-03-15, 03/1990, March 1990, 15 Mar 1990, or a date whose day cannot be a month."""
    parts = re.split(r"[-/., ]+", re.sub(r"[T ]\d\d?:\d\d.*", "", text))
    years = [part for part in (parts[0], parts[-1]) if re.fullmatch(r"\d{4}", part)]
    if len(years) != 1 or len(parts) not in (2, 3):
        return None
    rest = parts[1:2] if parts[0] == years[0] else parts[:-1]
    months = {month_number(part) for part in [part for part in rest if not part.isdigit()] or rest} - {None}
    return (int(years[0]), months.pop() or 0) if len(months) == 1 else None
