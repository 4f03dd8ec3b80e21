"""Matching site names as people type them, and listing them in messages."""

import difflib
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from gsmix_jax.errors import InputError


def listing(items: Iterable[object], limit: int | None = 10) -> str:
    """Join the items as "A, B and C", cut short after `limit` of them."""
    words = [str(item) for item in items]
    if limit is not None and len(words) > limit:
        words = [*words[:limit], f"{len(words) - limit} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def site_listing(names: Sequence[str]) -> str:
    """Join the names as "site A" or "sites A and B"."""
    return f"site{'s' * (len(names) > 1)} {listing(names)}"


def repeated(names: Iterable[str]) -> list[str]:
    """List the names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def fold(name: str) -> str:
    """Normalise a name's letter case, spaces and Unicode form, to compare its spellings."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("’", "'").split())


def unpadded(name: str) -> str:
    """Fold a name, and take any leading zeros off one that is a number."""
    folded = fold(name)
    return folded.lstrip("0") or "0" if folded.isdecimal() else folded


class NameIndex:
    """An index that finds a name by its exact spelling, or failing that as `unpadded`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: position for position, name in enumerate(names)}
        self._folded: dict[str, list[str]] = defaultdict(list)
        for name in self._exact:
            self._folded[unpadded(name)].append(name)

    def __contains__(self, name: str) -> bool:
        return unpadded(name) in self._folded

    def position(self, name: str) -> int:
        """Return the position of a name that is in the index."""
        spellings = [name] if name in self._exact else self._folded[unpadded(name)]
        if len(spellings) > 1:
            raise InputError(f"{name!r} could be any of {site_listing(spellings)}; spell it as one")
        return self._exact[spellings[0]]

    def hint(self, name: str) -> str:
        """Suggest, in brackets, what was meant by an unknown name; or return an empty string."""
        close = difflib.get_close_matches(name, self.names[:5000], n=1, cutoff=0.75)
        return f" (is {name} meant to be {close[0]}?)" if close else ""
