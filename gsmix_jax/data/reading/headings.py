"""The meanings of the usual column headings."""

import re
import unicodedata
from functools import lru_cache

_SPELLINGS = {
    "lon": "lon long lng longitude longitud longitudine lange laenge langengrad laengengrad",
    "lat": "lat latitude latitud latitudine breite breitengrad",
    "x": "x easting eastings east utmx",
    "y": "y northing northings north utmy",
    "site": "site sites station stations stn sta staid location loc gauge gage estacion stazione",
    "id": "id code identifier",
    "name": "name names label nom nombre",
    "date": "date dates datetime timestamp datum fecha yyyymmdd period season",
    "time": "time times zeit uhrzeit heure hora",
    "year": "year years yr yyyy yy wateryear jahr jaar annee ano anno",
    "month": "month mon mo mm monat maand mois mes",
    "day": "day dy dd tag dag jour dia",
    "dayofyear": "dayofyear doy yday",
    "hour": "hour hr hh stunde",
    "minute": "minute min",
    "second": "second sec",
    "counter": "index row t step replicate",
    "value": "value values val obs observation observed measurement wert valeur valor",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_UNITS = "deg degree degrees dd dec decimal wgs wgs84 84 coord coordinate km m utm"
# Words that may stand beside a heading without changing its meaning. "W" and "S" are not among
# them, as they would change a sign.
_QUALIFIERS = {
    "lon": f"{_UNITS} e east site station",
    "lat": f"{_UNITS} n north site station",
    "x": _UNITS,
    "y": _UNITS,
    "site": "id code no nr number",
    "name": "site station location",
    "date": "time utc gmt local obs observation mess valid yyyy yy mm dd",
    "time": "utc gmt local obs observation valid hh mm ss",
    "value": "data",
}
_QUALIFIER_SETS = {role: set(words.split()) for role, words in _QUALIFIERS.items()}
# The same pairs run together, as in "StationID" and "decimalLongitude".
_ROLES |= {
    glued: role
    for role, qualifiers in _QUALIFIER_SETS.items()
    for word in _SPELLINGS[role].split()
    for qualifier in qualifiers
    for glued in (word + qualifier, qualifier + word)
    if len(glued) > 5 and glued not in _ROLES
}

NAME_ROLES = ("site", "id", "name")
COORDINATE_ROLES = ("lon", "lat", "x", "y")


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    """Tell what a heading says that its column holds, whatever its case and punctuation.

    Returns:
        A key of `_SPELLINGS`, "blank" for no heading, or None for an unknown one.
    """
    if not heading or re.fullmatch(r"Unnamed: \d+|\.\.\.1", heading):
        return "blank"
    plain = unicodedata.normalize("NFKD", heading.casefold())
    words = re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
    joined = "".join(words)
    if joined in _ROLES:
        return _ROLES[joined]
    for role, qualifiers in _QUALIFIER_SETS.items():
        rest = [word for word in words if _ROLES.get(word) != role]
        if len(rest) < len(words) and qualifiers.issuperset(rest):
            return role
    return None
