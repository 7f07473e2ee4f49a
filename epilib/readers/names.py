"""What the names of columns mean. Names are compared as `plain_name` gives them."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

# A share or a rate is no number of people.
RATE = re.compile(
    r"%|percent|\bpct\b|(?:(?:\b|_)(?:per|par|pro|por|pour|je)|/)[ _]*(?:\d|km|sq|capita|mill)",
    re.I,
)
SCALES = {
    1e9: r"billions?|\bbn\b|milliards?|\bmrd\b",
    1e6: r"mill?[ijhl]?(?:on|oe|õe)|miljoen|\bm(?:io|ln|n)\b|[$€£] ?m\b|000[,. ]?000|млн",
    1e5: r"lakh",
    1e4: r"万",
    1e3: r"thousand|millier|tausend|\btsd\b|\bmiles\b|milhares|migliaia|duizend|тыс|千|\(k\)"
    r"|\bk ?[$€£]|[$€£] ?k\b|(?<![\d,.])(?:1[,. ]?)?000(?![\d+])",
}
TOTAL = re.compile(
    r"(?:grand |sub-?)?tota(?:ls?|le|al|lt|ux)(?: g[ée]n[ée]ral| geral)?:?|sum(?:me|a)?|overall"
    r"|(?:ins)?gesamt|ensemble|razem|итого|всего|合计|合計|总计|المجموع|total[ ,:(].*|.* total"
    r"|(?-i:[Aa]ll)|all (?:ages|areas|regions|states|counties|districts|provinces)",
    re.I,
)


@lru_cache(maxsize=10_000)
def plain_name(name: str) -> str:
    """A column's name without case, accents, punctuation or units: "Coût (MAD)" is "cout"."""
    name = re.sub(r"(?<=.)[(\[].*[)\]]$", "", name[:200])
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def scale(name: str) -> float:
    """What a name says that its numbers count: 1000 for "population (thousands)"."""
    if RATE.search(name):
        return 1.0
    words = name.replace("_", " ")
    return next((size for size, said in SCALES.items() if re.search(said, words, re.I)), 1.0)


@dataclass(frozen=True)
class Role:
    """What a reader wants a column for.

    keyword: the reader's keyword that names the column outright.
    usual: groups of its usual names, the closest group first, each as patterns parted by spaces.
    given: the value of that keyword.
    """

    keyword: str
    usual: tuple[str, ...]
    given: Any = None

    def named(self, given: Any) -> "Role":
        return replace(self, given=given)

    def rank(self, name: str) -> int | None:
        """The group that a name is in, from 1; or None if it is no name for this role."""
        if self.given not in (None, False):
            return 1 if plain_name(name) == plain_name(str(self.given)) else None
        found = _pattern(self.usual).fullmatch(plain_name(name))
        return found.lastindex if found else None


@lru_cache
def _pattern(usual: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(f"({group.replace(' ', '|')})" for group in usual))


def role(keyword: str, *usual: str) -> Role:
    return Role(keyword, usual)


# Places. A code is closer to an id than a name is.
CODES = r"(?:region|geo|node|patch|location)?id(?:\d\d)? (?:region|area)?code fips(?:no|code)?"
LARGE = "province state country bundesland land pays pais provincia regione estado departement"
SMALL = "county district city town village municipality commune gemeinde (?:land)?kreis ort ville "
SMALL += "municipio comune ciudad gemeente"
PLACES = f"{LARGE} {SMALL} region area location place".replace(" ", "|")
ID = role(
    "id",
    *f"{CODES} subpop regions?(?:name)? iso(?:a?[23])? nutsid location patch node zone".split(),
    *["area", "place", "name", "nom", "province", "county", "district", "state", "country", "city"],
    f"(?:{PLACES}|iso|nuts)(?:id|code|fips) (?:id|code?|codigo|codice)(?:{PLACES})? key",
    f"{SMALL} (?:{PLACES})name provincestate jurisdiction nombre nome naam",
    f"{LARGE} countryregion",
)
REGION = Role("region", ID.usual)
LARGER, SMALLER = role("id", LARGE), role("id", SMALL)
NAME = role(
    "name",
    "name nom nombre nome naam label",
    f"(?:{PLACES})(?:name|label) name(?:en|long|lsad)",
    f"{SMALL} region location place area",
    f"{LARGE} usps abbr(?:ev|eviation)?",
)
CODE = role("code", f"{CODES} subpop .*(?:code|fips|geoid) (?:{PLACES})id zip")
POPULATION = role(
    "population",
    r"(?:total)?pop(?:ulation)?(?:total|size|est|estimate)?\d* n inhabitants residents people "
    "habitants einwohner(?:zahl)? poblacion populacao popolazione",
    r"pop(?:ulation)?(?:in|en)?(?:thousands?|millions?|milliers|1?000s) bevolkerung habitantes "
    "abitanti inwoners bevolking ludnosc население 人口",
)
ROW, COLUMN = role("row", "row"), role("column", "col(?:umn)?")

# Links
END = "(?:id|code|fips|geoid|region|name|node|zone|state|county|country|province|city)?"
ORIGIN = role(
    "origin",
    f"{END}(?:origine?|orig?|from|source|src|home|residence|depart|von){END}",
    "origen origem herkunft wohnort",
)
DESTINATION = role(
    "destination",
    f"{END}(?:destination|dest|dst|to|target|work|neighbou?r|arrivee|nach){END}",
    "destino destinazione ziel arbeitsort",
)
WEIGHT = role(
    "weight",
    "weights? amount flows? flux count commuters trips travell?ers volume value freq rate n",
    "poids gewicht peso pendler navetteurs viajes",
)

# Times
YEAR = role(
    "year", "(?:iso|mmwr|epi|calendar|report|melde)?(?:year|jahr) yr annee ann?o jaar rok год 年"
)
MONTH = role("month", "month mois (?:melde)?monat mese? maand месяц 月")
DAY = role("day", "days?(?:ofmonth)? jour tag dia giorno dag день 日")
WEEK = role(
    "week",
    "(?:year)?(?:iso|mmwr|epi|calendar|cdc|report)?(?:year)?(?:weeks?|wk)(?:no|num|number|ofyear)? "
    "semaine (?:melde|kalender)?woche semana(?:epidemiologica)? settimana неделя 周",
)
TIME = role(
    "time",
    "time(?:step)? t steps? days? (?:report|onset)?dates? weeks? jour datum fecha",
    f"{DAY.usual[0]} {WEEK.usual[0]}",
)

# Counts, and the numbers that stand beside them
CASES = "cas casos casi falle fallzahl gevallen случаи"
COUNT = role(
    "count",
    "(?:case)?counts? (?:new|daily|confirmed|reported)?cases incidence infected value cas",
    f"(?:nouveaux|nuevos|novos|nuovi|neue|anzahl)?(?:{CASES.replace(' ', '|')})"
    "(?:nuevos|novos|confirmes|confirmados)? weeklycases cases(?:new|weekly) "
    "anzahl(?:fall)? aantal",
)
TOTALS = role(  # the count, when it is a running total
    "count",
    "(?:cum(?:ulative)?|total)(?:cases|confirmed|count) cases(?:cum(?:ulative)?|total)",
    *(f"(?!new|daily)(?:{group.replace(' ', '|')})" for group in COUNT.usual),
)
MEASURE = role(
    "count",
    ".*(?:cases|deaths?|admissions|admitted|discharged|hospitali[sz]|recovered|vaccinat|positiv).* "
    f"(?:new|total|daily)?(?:tests|tested|confirmed|infections|icu|dead|doses|active) {CASES} "
    "deces gueris tote todesfalle verstorben genesen muertes fallecidos obitos morti deceduti",
)
RUNNING = re.compile(r"cumul|kumul|acumul|(?:\b|_)cum|total[ _]?(?:cases|deaths)|running", re.I)
ATTRIBUTE = role(
    "attribute",
    r"lat(?:itude)? long?(?:itude)? lng (?:shape|surface|land)?area(?:km2|sqkm)? surface "
    r"superficie flache density pop(?:ulation)?\d* dist(?:ance.*|km)? km miles length",
)

# Strategies
STRATEGY = role(
    "strategy",
    "strateg(?:y|ie|ies)(?:name)? intervention scenario option alternative programm?e? name",
    "e?strategia szenario",
)
COST = role("cost", "(?:total|mean)?costs?(?:usd|eur|gbp)? couts? kosten", "cost[eoi]s? custos?")
HARMS = "dalys?|ylls?|ylds?|deaths?|cases|infections|mortality|admissions|hospitali[sz]ations"
HARMS += "|deces|todesfalle|muertes|obitos|casos|falle|(?:qalys?|lifeyears)lost"
HARM = role("effect", f"(?:total|mean|expected|new|numberof)?(?:{HARMS})(?:total|lost)? cas")
EFFECT = role(
    "effect",
    "(?:total|mean)?effects? effectiveness (?:total)?qalys? (?:cases|dalys)averted effets?",
    f"(?:{HARMS})(?:averted|avoided|prevented) (?:qalys?|lifeyears)gained efectos? effekt",
    HARM.usual[0],
)
GAIN = re.compile(
    "avert|avoid|prevent|saved|gain|reduc|fewer|detect|found|treated|cured|free|evit|vermied|verhind"
)
