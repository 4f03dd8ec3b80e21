"""Reading longitudes and latitudes that are written with minutes, seconds or a hemisphere."""

import re
import unicodedata

_NUMBER = r"\d+(?:[.,]\d+)?"
_PARTS = re.compile(
    rf"({_NUMBER})(?:(?: ?(?:°|deg|d|:) ?|[ -])({_NUMBER})(?:(?: ?['m:] ?|[ -])({_NUMBER}))?)?"
    r" ?(?:°|deg|''|['\"ms])?"
)
_DOTTED = re.compile(r"(\d{1,3})\.(\d\d?)\.(\d\d?)")
_PACKED = re.compile(r"(\d{1,3})(\d\d)(\d\d)")
_MARKS = str.maketrans("º˚′’‘´″”“−–", "°°''''\"\"\"--")
_HEMISPHERES = {"lon": "EW", "lat": "NS"}


def as_degrees(cell: str, axis: str) -> float | None:
    """Read such a cell as -000:49:48 or 52°10'12"N, or return None. `axis` is "lon" or "lat"."""
    text = " ".join(unicodedata.normalize("NFKC", cell.translate(_MARKS)).split())
    letters = _HEMISPHERES[axis]
    # In 52d10m12s, the last letter marks the seconds.
    lower = "" if re.search(r"\dm ?[\d.,]+s$", text) else letters.lower()
    found = re.fullmatch(rf"([-+{letters}]?) ?(.*?) ?([{letters}{lower}]?)", text)
    if found is None or (found[1] and found[3]):
        return None
    side = (found[1] or found[3]).upper()
    packed = side.isalpha() and len(found[2]) > 5 and _PACKED.fullmatch(found[2])
    if re.fullmatch(rf"{_NUMBER} ?[ms]", found[2]):
        return None  # Metres, perhaps.
    if not (parts := packed or _DOTTED.fullmatch(found[2]) or _PARTS.fullmatch(found[2])):
        return None
    numbers = [float(part.replace(",", ".")) for part in parts.groups() if part]
    if any(number % 1 for number in numbers[:-1]) or any(number > 60 for number in numbers[1:]):
        return None
    # The sign is taken from the text, since the degrees may be 0.
    size = sum(number / 60**i for i, number in enumerate(numbers))
    return -size if side in ("-", letters[1]) else size
