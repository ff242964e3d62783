"""What publishers call their columns and regions."""

import re
import unicodedata
from collections.abc import Iterable

from .states import STATES

# Letters whose accents Unicode does not take apart.
_STROKES = str.maketrans("łøđ\u0131", "lodi")


def plain(cell: object) -> str:
    """A cell as text. A workbook's 12.0 is 12."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def folded(name: object) -> str:
    """A name without its case, accents, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", plain(name)).casefold()).translate(_STROKES)


def loosely(name: object) -> str:
    """As `folded`, but signs that change the meaning stay: `<5` is not `5+`, and `1-4` is not `14`."""
    text = re.sub(r"(?<=\d)\s*(?:[-\u2013_]|to)\s*(?=\d)", "~", plain(name))
    return "".join(sign or folded(word) for sign, word in re.findall(r"([~+<>≤≥%]|-$|\.(?=\d))|(.)", text))


def listed(items: Iterable[object], most: int = 20) -> str:
    texts = list(map(str, items))
    return ", ".join(texts[:most]) + ", ..." * (len(texts) > most)


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATES = _names("date daterep reportdate datereported updatedate datum fecha day days daynumber t time")
DAYS = _names("day dayofmonth tag dia jour giorno")
# What a heading counts in. The first that matches wins, so year_week is a week.
UNITS = {
    "week": re.compile(
        r"week(?!day|ly)|woche|semaine|semana(?!l)|settimana(?!l)|veck|^(wk|kw|uge|uke)(no|nr|nummer)?$"
    ),
    "month": re.compile(r"month(?!ly)|monat|maand|^(mois|mes|mese)$"),
    "year": re.compile(r"year(?!ly)|jahr|jaar|^(yr|ano|anio|anno|annee)$"),
}
# Headings of tables that use the weeks of the US CDC.
CDC_HEADING = re.compile(r"mmwr|^cdc|epiweek|ilitotal")
_REGIONS_BY_SIZE = (
    "country countryregion countriesandterritories geoid countryterritorycode isocode",
    "location entity code region",
    "state st statename stateabbrev provincestate province subregion1",
    "county admin2 subregion2 metroarea area",
    "zip ziptext zipcode",
)
# The name of a column of regions, to how fine they are.
REGIONS = {name: level for level, names in enumerate(_REGIONS_BY_SIZE) for name in _names(names)}
COUNTRY_COLUMNS = _names(_REGIONS_BY_SIZE[0])
POPULATIONS = _names("population pop statepop2019 popestimate2019 popdata2018 popdata2019 popdata2020")

# For each series, the names of its column in order of preference.
LEVELS = {
    "cases": _names(
        "cases positive totalcases cumulativecases casescumulative confirmed confirmedcases casecount"
    ),
    "deaths": _names("deaths death totaldeaths cumulativedeaths deathscumulative"),
    "hospitalized": _names(
        "hospitalizedcurrently hosppatients currentlyhospitalized inhospital hospitalized hospitalised"
    ),
    "prevalence": _names("prevalence inbed activecases currentlyinfected"),
    "tests": _names("totaltestresults totaltests tests"),
    "mobility": _names("residentialpercentchangefrombaseline residential timeathome mobility"),
}
INCREMENTS = {
    "cases": _names("newcases dailycases positiveincrease casesweekly weeklycases ilitotal"),
    "deaths": _names("newdeaths dailydeaths deathincrease deathsweekly weeklydeaths"),
    "tests": _names("newtests dailytests totaltestresultsincrease"),
}
COUNTS = (*INCREMENTS, "hospitalized", "prevalence")
SERIES_NAMES = {name for table in (LEVELS, INCREMENTS) for each in table.values() for name in each}
# The column of numbers in a table with a row for each indicator.
TOTAL_VALUES = _names("cumulativecount cumulativevalue cumulative cumcount")
VALUES = _names(
    "value count number n dailycount weeklycount monthlycount newcount obsvalue metricvalue "
    "valor valore valeur wert waarde anzahl aantal antal antall cantidad"
)

# New York is a place.
INCREMENT_HEADING = re.compile(
    r"daily|weekly|monthly|nuov[io]|nuev[ao]s|nouveaux|(cases|deaths|tests)(new|daily|weekly|monthly)$"
    r"|new(?!york|jersey|mexico|hampshire|zealand|southwales|brunswick|foundland|caledonia)"
)
TOTAL_HEADING = re.compile(r"total|cum|kumul|gesamt")
# A heading of numbers that measure something, where others, such as codes and ages, name it.
MEASURE = re.compile(r"case|death|confirmed|positive|hospital|test|total|rate|percent|count$|^new|^cum|^pop")
# What the row of a total is called.
TOTAL = re.compile(
    r"(grand)?tota(l|le|ls|al)|tot|overall|both(sexes|genders)?|(ins)?gesamt|alle|tous|todos|tutti"
    r"|totalt|totaal|totales|totaux|summe|ensemble|todas|ambos|alla|samtliga|ialt|yhteensa|kaikki|razem"
    r"|ogolem|celkem|osszesen|toplam|всего|итого|合計|合计|全国"
    r"|tota(l|le|al|lt)(general|generale|geral|nacional|national|nazionale|pais|country)|riket|bundesweit"
    r"|world|national|nationwide|statewide|persons"
    r"|(all|total)(ages?|agegroups?|sexes|genders|groups|types|tests|regions|states|counties|areas|persons)?"
)

_CODES = {folded(name): code.lower() for code, (name, _, _) in STATES.items()}


def region_key(name: object) -> str:
    """Equal for a US state's name and its postal code."""
    return _CODES.get(folded(name), folded(name))
