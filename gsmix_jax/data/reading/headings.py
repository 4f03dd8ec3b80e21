"""The meanings of the usual column headings."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_SPELLINGS = {
    "lon": "lon long lng longitude longitud longitudine longitudes lange laenge langengrad "
    "laengengrad lengtegraad",
    "lat": "lat latitude latitud latitudine latitudes breite breitengrad breedtegraad",
    "x": "x easting eastings east utmx",
    "y": "y northing northings north utmy",
    "altitude": "altitude altitud alt alti elevation elev hght height hohe hoehe hojd "
    "stationshoehe stationshohe",
    "site": "site sites station stations stn sta staid location loc gauge gage estacion stazione "
    "poste stationsnummer messstelle indicativo",
    "id": "id code identifier wmo wban usaf icao",
    "name": "name names label nom nombre staname stationsname stationsnamn",
    "date": "date dates datetime timestamp datum fecha dato yyyymmdd period season valid yyyymm "
    "yyyymmddhh aaaammjj aaaammjjhh aaaammjjhhmn aaaamm jjjjmmdd zeitstempel "
    "年月 年月日 年月日時",
    "time": "time times zeit uhrzeit heure hora tid tijd klo hhmm",
    "year": "year years yr yyyy yy wateryear jahr jaar annee ano anno vuosi aaaa",
    "month": "month mon mo mm mnth monat maand mois mes kk",
    "day": "day dy dd tag dag jour dia pv",
    "dayofyear": "dayofyear doy yday",
    "hour": "hour hr hh stunde uur",
    "minute": "minute min mn",
    "second": "second sec",
    "start": "start begin von from first",
    "end": "end stop bis to last",
    "counter": "index row t step replicate",
    "value": "value values val obs observation observed measurement wert valeur valor",
    "variable": "variable element elem parameter param datatype",
    "unit": "unit units einheit enhet unite uom",
    "quality": "quality qualitat qualitaet qualite kvalitet calidad flag flags qflag mflag sflag "
    "qc qa qn qual qualifier qualifiers sym symbol grade status approval ind",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_UNITS = "deg degree degrees dd dec decimal wgs wgs84 84 coord coordinate coordinates km m utm"
_PLACE = "site station stn gauge gage geo geogr va dms"
_DATE = "date datum year time"
# Words that may stand beside a heading without changing its meaning. "W" and "S" are not among
# them, as they would change a sign.
_QUALIFIERS = {
    "lon": f"{_UNITS} {_PLACE} e east",
    "lat": f"{_UNITS} {_PLACE} n north",
    "x": _UNITS,
    "y": _UNITS,
    "altitude": "m masl asl amsl ft site station gauge",
    "site": "id code no nr num number abbr identifier observation monitoring",
    "name": "site station location gauge usuel",
    "date": "time utc gmt local lst obs ob observation mess valid reference yyyy yy mm dd",
    "time": "utc gmt local lst obs ob observation valid hh mm ss",
    "hour": "utc gmt local lst",
    "start": _DATE,
    "end": _DATE,
    "value": "data",
    "variable": "name code id",
    "unit": "of measure measurement",
    "quality": "data code level control q m s 1 2 3 4 5 6 7 8 9",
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
_BRACKETS = re.compile(r"[(\[].*[)\]]")
_CHANGES_DEGREES = re.compile(r"(?i)\b(?:[wso]|west\w*|south\w*|rad\w*|min\w*|sec\w*)\b|\d{3}")

NAME_ROLES = ("site", "id", "name")
COORDINATE_ROLES = ("lon", "lat", "x", "y")
CALENDAR_ROLES = ("year", "month", "day")
CLOCK_ROLES = ("hour", "minute", "second")
TIME_ROLES = ("date", "time", *CALENDAR_ROLES, "dayofyear", *CLOCK_ROLES, "counter")


def words_of(heading: str) -> list[str]:
    """Split a heading into its words, in lower case and without accents."""
    plain = unicodedata.normalize("NFKD", heading.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    """Tell what a heading says that its column holds, whatever its case and punctuation.

    Returns:
        A key of `_SPELLINGS`, "blank" for no heading, or None for an unknown one.
    """
    if not heading or re.fullmatch(r"Unnamed: \d+|\.\.\.1", heading):
        return "blank"
    words = words_of(heading)
    joined = "".join(words)
    if joined in _ROLES:
        return _ROLES[joined]
    for role, qualifiers in _QUALIFIER_SETS.items():
        rest = [word for word in words if _ROLES.get(word) != role]
        if len(rest) < len(words) and qualifiers.issuperset(rest):
            return role
    if (remark := _BRACKETS.search(heading)) and remark.start():
        role = role_of(_BRACKETS.sub("", heading))
        if role in ("lon", "lat"):
            return None if _CHANGES_DEGREES.search(remark[0]) else role
        return role if role in ("date", "time", "altitude", "value", "quality", "site") else None
    # An agency often puts its own name first, as in "Climate ID" and "GRDC-No.".
    if len(words) > 1 and (words[-1] == "id" or words[-2:] == ["station", "number"]):
        return "id"
    return "id" if len(words) == 2 and words[1] in ("no", "nr") else None


def roles_of(header: Sequence[str]) -> list[str | None]:
    """Tell the role of each heading, which may depend on its neighbours, as in MM DD hh mm."""
    roles = [role_of(heading) for heading in header]
    for i in range(1, len(header)):
        word, before = header[i].casefold(), roles[i - 1]
        if word == "mm" and (before == "hour" or "month" in roles[:i]):
            roles[i] = "minute" if before == "hour" else None
        elif word == "m" and before == "year" and "".join(header[i + 1 : i + 2]).casefold() == "d":
            roles[i : i + 2] = "month", "day"
        elif word == "min" and "max" in map(str.casefold, header):
            roles[i] = None
        elif word in ("ss", "mi") and before == {"ss": "minute", "mi": "hour"}[word]:
            roles[i] = "second" if word == "ss" else "minute"
    return roles
