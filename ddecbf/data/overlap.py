"""Groups whose names show that they hold the same people, such as 60+ and 80+, or ages and sexes."""

import math
import re
from collections.abc import Sequence

from .names import folded

_BAND = re.compile(r"(?:age[sd]?\W*|[ay])?(\d{1,3})\s*(?:[-\u2013_]|to|bis)\s*a?(\d{1,3})(?!\d)")
_FROM = re.compile(
    r"(?:age[sd]?\W*|[ay])?(\d{1,3})\s*(?:years?\s*)?(?:\+|plus|(?:and|or) o)|[>\u2265]=?\s*(\d{1,3})"
)
_UNDER = re.compile(r"(?:<=?|\u2264|under)\s*(\d{1,3})(?!\d)")
_SEXES = {"f", "m", "female", "male", "females", "males", "women", "men"}
# The values of a column that says by what the next one divides the people.
_BREAKDOWN = re.compile(r"(by)?(age(group|range|band)?s?|sex|gender|race|ethnicity|raceethnicity)")


def age_band(label: str) -> tuple[float, float] | None:
    """In years."""
    text = label.casefold().strip()
    if re.search("mo|week|day", text):
        return None
    if match := _BAND.match(text):
        return int(match[1]), int(match[2])
    if match := _FROM.match(text):
        return int(match[1] or match[2]), math.inf
    return (0, int(match[1])) if (match := _UNDER.match(text)) else None


def counted_once(labels: Sequence[str]) -> list[str]:
    """Those of a day's groups that hold nobody twice. It is all of them unless their names say otherwise."""
    if len(breakdowns := [label for label in labels if _BREAKDOWN.fullmatch(folded(label))]) > 1:
        return breakdowns[:1]
    bands = {label: band for label in labels if (band := age_band(label))}
    kept, reached = [], 0.0
    for label in sorted(bands, key=lambda label: (bands[label][0], -bands[label][1])):
        # Bands such as 0-10 and 10-20 only touch.
        if bands[label][0] >= reached:
            kept.append(label)
            reached = bands[label][1]
    others = [label for label in labels if label not in bands]
    return kept + [label for label in others if not (bands and folded(label) in _SEXES)]
