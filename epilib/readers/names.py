"""The usual names of columns, and what a name says about the numbers below it.

Names are compared in the form that `normalize_name` gives them.
"""

import re
import unicodedata

from epilib.readers.numerals import memoize

# A share or a rate is no number of people.
RATE = re.compile(
    r"%|percent|\bpct\b|(?:(?:\b|_)(?:per|par|pro|por|pour|je)|/)[ _]*(?:\d|km|sq|capita|mill)",
    re.I,
)
UNITS = {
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


@memoize
def normalize_name(name: str) -> str:
    """Return a name without case, accents, punctuation or units: "Coût (MAD)" gives "cout"."""
    name = re.sub(r"(?<=.)[(\[].*[)\]]$", "", name[:200])
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@memoize
def is_total(label: str) -> bool:
    """Tell whether a label is a word such as "Total" or "All ages"."""
    return bool(TOTAL.fullmatch(label[:200]))


def find_unit(name: str) -> float:
    """Return the unit that a name states for its numbers: 1000 for "population (thousands)"."""
    for unit, pattern in UNITS.items():
        if re.search(pattern, name.replace("_", " "), re.I) and not RATE.search(name):
            return unit
    return 1


class Role:
    """A purpose for which a reader needs a column, such as the time or the population.

    Parameters
    ----------
    keyword
        The reader's keyword that names the column.
    *groups
        The usual names, with the best group first. A group is a list of regular expressions that
        are separated by spaces.
    given
        The value of the keyword. If it is a name, it replaces the usual names.
    """

    def __init__(self, keyword: str, *groups: str, given: object = None) -> None:
        self.keyword, self.groups, self.given = keyword, groups, given
        self.pattern = re.compile("|".join(f"({group.replace(' ', '|')})" for group in groups))

    def named(self, given: object) -> "Role":
        """Return this role with the value that the user gave to its keyword."""
        return Role(self.keyword, *self.groups, given=given)

    def rank(self, name: str) -> int:
        """Return the number of the group that has this name, counted from 1; or 0 if none has."""
        if self.given not in (None, False):
            return normalize_name(name) == normalize_name(str(self.given))
        match = self.pattern.fullmatch(normalize_name(name))
        return (match and match.lastindex) or 0


# Places. A code is closer to an id than a name is.
CODES = r"(?:region|geo|node|patch|location)?id(?:\d\d)? (?:region|area)?code fips(?:no|code)?"
LARGE = "province state country bundesland land pays pais provincia regione estado departement"
SMALL = (
    "county district city town village municipality commune gemeinde (?:land)?kreis ort ville "
    "municipio comune ciudad gemeente"
)
PLACES = f"{LARGE} {SMALL} region area location place".replace(" ", "|")
ID = Role(
    "id",
    *f"{CODES} subpop regions?(?:name)? iso(?:a?[23])? nutsid location patch node zone area place "
    "name nom province county district state country city".split(),  # each is a group of its own
    f"(?:{PLACES}|iso|nuts)(?:id|code|fips) (?:id|code?|codigo|codice)(?:{PLACES})? key",
    f"{SMALL} (?:{PLACES})name provincestate jurisdiction nombre nome naam",
    f"{LARGE} countryregion",
)
REGION = Role("region", *ID.groups)
LARGE_PLACE, SMALL_PLACE = Role("id", LARGE), Role("id", SMALL)
NAME = Role(
    "name",
    "name nom nombre nome naam label",
    f"(?:{PLACES})(?:name|label) name(?:en|long|lsad)",
    f"{SMALL} region location place area",
    f"{LARGE} usps abbr(?:ev|eviation)?",
)
CODE = Role("code", f"{CODES} subpop .*(?:code|fips|geoid) (?:{PLACES})id zip")
POPULATION = Role(
    "population",
    r"(?:total)?pop(?:ulation)?(?:total|size|est|estimate)?\d* n inhabitants residents people "
    "habitants einwohner(?:zahl)? poblacion populacao popolazione",
    r"pop(?:ulation)?(?:in|en)?(?:thousands?|millions?|milliers|1?000s) bevolkerung habitantes "
    "abitanti inwoners bevolking ludnosc население 人口",
)
ROW, COLUMN = Role("row", "row"), Role("column", "col(?:umn)?")

# Links
END = "(?:id|code|fips|geoid|region|name|node|zone|state|county|country|province|city)?"
ORIGIN = Role(
    "origin",
    f"{END}(?:origine?|orig?|from|source|src|home|residence|depart|von){END}",
    "origen origem herkunft wohnort",
)
DESTINATION = Role(
    "destination",
    f"{END}(?:destination|dest|dst|to|target|work|neighbou?r|arrivee|nach){END}",
    "destino destinazione ziel arbeitsort",
)
WEIGHT = Role(
    "weight",
    "weights? amount flows? flux count commuters trips travell?ers volume value freq rate n",
    "poids gewicht peso pendler navetteurs viajes",
)

# Times
YEAR = Role(
    "year", "(?:iso|mmwr|epi|calendar|report|melde)?(?:year|jahr) yr annee ann?o jaar rok год 年"
)
MONTH = Role("month", "month mois (?:melde)?monat mese? maand месяц 月")
DAY = Role("day", "days?(?:ofmonth)? jour tag dia giorno dag день 日")
WEEK = Role(
    "week",
    "(?:year)?(?:iso|mmwr|epi|calendar|cdc|report)?(?:year)?(?:weeks?|wk)(?:no|num|number|ofyear)? "
    "semaine (?:melde|kalender)?woche semana(?:epidemiologica)? settimana неделя 周",
)
CALENDAR = YEAR, MONTH, DAY, WEEK
TIME = Role(
    "time",
    "time(?:step)? t steps? days? (?:report|onset)?dates? weeks? jour datum fecha",
    f"{DAY.groups[0]} {WEEK.groups[0]}",
)

# Counts, and the numbers that stand beside them
CASES = "cas casos casi falle fallzahl gevallen случаи"
COUNT = Role(
    "count",
    "(?:case)?counts? (?:new|daily|confirmed|reported)?cases incidence infected value cas",
    f"(?:nouveaux|nuevos|novos|nuovi|neue|anzahl)?(?:{CASES.replace(' ', '|')})"
    "(?:nuevos|novos|confirmes|confirmados)? weeklycases cases(?:new|weekly) "
    "anzahl(?:fall)? aantal",
    "observed",  # as in R's surveillance package
)
CUMULATIVE_COUNT = Role(  # the count, when it is a running total
    "count",
    "(?:cum(?:ulative)?|total)(?:cases|confirmed|count) cases(?:cum(?:ulative)?|total)",
    *(f"(?!new|daily)(?:{group.replace(' ', '|')})" for group in COUNT.groups),
)
MEASURE = Role(  # anything that is counted, and so is no region
    "count",
    ".*(?:cases|deaths?|admissions|admitted|discharged|hospitali[sz]|recovered|vaccinat|positiv).* "
    f"(?:new|total|daily)?(?:tests|tested|confirmed|infections|icu|dead|doses|active) {CASES} "
    "deces gueris tote todesfalle verstorben genesen muertes fallecidos obitos morti deceduti",
)
CUMULATIVE = re.compile(r"cumul|kumul|acumul|(?:\b|_)cum|total[ _]?(?:cases|deaths)|running", re.I)
ATTRIBUTE = Role(  # a property of a place or a link, and so neither a count nor an id
    "attribute",
    r"lat(?:itude)? long?(?:itude)? lng (?:shape|surface|land)?area(?:km2|sqkm)? surface "
    r"superficie flache density pop(?:ulation)?\d* dist(?:ance.*|km)? km miles length",
)

# Strategies
STRATEGY = Role(
    "strategy",
    "strateg(?:y|ie|ies)(?:name)? intervention scenario option alternative programm?e? name",
    "e?strategia szenario",
)
COST = Role("cost", "(?:total|mean)?costs?(?:usd|eur|gbp)? couts? kosten", "cost[eoi]s? custos?")
HARMS = (
    "dalys?|ylls?|ylds?|deaths?|cases|infections|mortality|admissions|hospitali[sz]ations"
    "|deces|todesfalle|muertes|obitos|casos|falle|(?:qalys?|lifeyears)lost"
)
HARM = Role("effect", f"(?:total|mean|expected|new|numberof)?(?:{HARMS})(?:total|lost)? cas")
EFFECT = Role(
    "effect",
    "(?:total|mean)?effects? effectiveness (?:total)?qalys? (?:cases|dalys)averted effets?",
    f"(?:{HARMS})(?:averted|avoided|prevented) (?:qalys?|lifeyears)gained efectos? effekt",
    HARM.groups[0],
)
GAIN = re.compile(  # words that turn a harm into a benefit
    "avert|avoid|prevent|saved|gain|reduc|fewer|detect|found|treated|cured|free|evit|vermied|verhind"
)
