"""What the words of a heading say about its column, in the languages of the larger markets."""

import re
import unicodedata
from functools import lru_cache

from ..tables.layout import CLASS_HEADINGS, TOTAL_WORDS, heading_key
from ..units.spellings import has_money, load_units

PERIOD_HEADINGS = frozenset(
    {
        *("period", "periods", "interval", "slot", "step", "time step", "timestep", "time slot", "settlement period"),
        *("hour", "hours", "hr", "hour of day", "hour ending", "hour beginning", "half hour", "quarter hour"),
        *("time", "time of day", "minute"),
        *("timestamp", "time stamp", "date", "datetime", "date time", "date/time"),
        *("start time", "end time", "interval start", "interval end"),
        *("hora", "periodo", "período", "fecha", "heure", "période", "periode", "ora", "uur", "tijd"),
        *("stunde", "zeit", "uhrzeit", "datum"),
    }
)
KEY_HEADINGS = PERIOD_HEADINGS.union(CLASS_HEADINGS)

# Each pattern matches whole words, in lower case and without accents.
HOURS = (
    r"hours?|hr|he|hb|hour(?:ending|beginning)|horas?|heures?|ora|uur|stunde|godz(?:ina)?|hodina|tunti|"
    r"timme|saat|час|시|時"
)
SLOTS = (
    rf"{HOURS}|(?:settlement|trading)?period[oe]?s?|intervall?o?|slot|block|sp|tp|isp|ptu|mtu|quarter|"
    rf"qh|hh|時刻コ.*|コマ"
)
TIMES = rf"{SLOTS}|\w*(?:date|time|datum|stamp)\w*|minutes?|day|data|dia|fecha|giorno|zeit|start|end|epoch|unix|dt|ts"
START = (
    r"\w*start\w*|begin\w*|hourbeginning|hb|from|von|beginn|anfang|ab|debut|desde|inici?o|inizio|van|"
    r"fra|fran|od|alku\w*"
)
END = (
    r"\w*end(?:time|date)\w*|(?:hour|interval|period)?end(?:ing|e|s|ed)?|he|to|until|till?|bis|fin|fim|fine|hasta|tot|"
    r"eind\w*|slutt?\w*|loppu\w*|koniec|do"
)
BOOKKEEPING = r"revis\w*|creat\w*|updat\w*|modifi\w*|publi\w*|issued?|generated|exported|inserted|last ?changed|run"
UNIT = r"units?|uom|unite|unidade?|unita|einheit|eenheid|enhe[dt]|yksikko\w*|jednost?ka|measure\w*|ma(?:ss|ß)einheit"
LOAD = (
    r"loads?|\w*demand[ae]?|consum\w*|consomm\w*|conso|usage|used?|energ(?:y|ie|ia|i)|power|imports?|imported|delivered|"
    r"values?|valeur|valore?|wert|waarde|volume?n?|quantity|reading|\w*verbrauch|\w*bezug|(?:netz)?last|leistung|"
    r"puissance|potencia|carga|verbruik|afname|forbru[kg]|forbrukning|kulutus|maara|zuzycie|pobor|spotreba|prelievo|"
    r"offtake|(?:energie)?menge|wartosc"
)
_FILLER = (
    r"grand|daily|day|hourly|half|net|gross|of|in|per|the|classes|customers?|[kmg]?wh?|k|m|hh|hour|actual|active|"
    r"metered|measured|interval|read|electric(?:ity|al)?|grid|to|from|average|avg|mean|initial|outturn|national|"
    r"transmission|integrated|original\w*|calculated|berechnete|resolutions?|auflosungen"
)
_WHOLE = (
    rf"{TOTAL_WORDS}|yhteensa|all(?! electric\b)|overall|aggregate|system|total(?:demand|load)|gesamt\w+|"
    r"market(?= demand| load)"
)
CLASSES = (
    r"homes?|households?|housing|houses?|residential|commercial|industr\w+|business\w*|shops|offices|farms|"
    r"\w*sensitive|\w*responsive|\w*elastic|conscious|aware|driven|controlled|(?:tak|sav|seek|hunt|watch|cutt|pay)ers?"
)
_FORECAST = (
    r"\w*forecast\w*|fcst|predict\w*|\w*progno[sz]\w*|previs\w*|prevue?|ennuste|voorspel\w*|pronostico|"
    r"予[測想].*|.*예측.*"
)
_ENDS_AS_PRICE = r"(?:prices?|costs?|tariff)$"
_OF_A_CLASS = r"percent|(?:generation|temp|temperature|humidity)(?: [cf]| [kmg]?wh?)?$"
_TARIFF_CLASSES = r"^(?:tariff?|rate) (?:\w+|\d.*)$|^flat rate$"
_ROLES = {
    "a forecast": rf"{_FORECAST}|expected|scheduled|planned|projected|programad[ao]|day ahead(?!.* cleared)",
    "an identifier": (
        r"id|ids|\w*(?:meter|customer|data|site|point|node|lcl|esi|pt|user|device|geo)id|identif\w*|uuid|ean|cups|nmi|mpan|"
        r"mprn|prm|pdl|pod|"
        r"gsrn|icp|serial|(?:post|zip) ?code|zip|plz|tunnus|\w*nummer|numero|number|nbr|nr|code|codigo|version|index|"
        r"sequence|row|latitude|longitude|zahlpunkt|no$|^(?:customer|meter|account|site|channel|register|contract|pos|"
        r"group)$"
    ),
    "a status": (
        r"\w*status|\w*flag|qualit\w*|kwaliteit|kvalitet|laatu|calidad|estado|statut|valid\w*|verified|estimated?|"
        r"ersatzwert|metodo|method|type|dst|holiday|bandera|^is|count$|resolution|duration|length|multiplier|^pas|"
        r"offset|imputed|interpolated|substituted|missing|outage|vraisemblance|etat"
    ),
    "the weather": r"temp|temperatur[ea]?|humidity|dew ?point|dry ?bulb|irradian\w+|wind ?speed|[hc]dd|lampotila",
    "another quantity": (
        r"[km]?varh?|[km]?vah?|reactiv[ea]|blind\w+|inducti\w+|capaciti\w+|capacity|voltage|volts?|amps?|frequency|hz|"
        r"power factor|co2\w*|carbon|emissions?|percent\w*|residual\w*|loss(?:es)?|diff|difference|deviation|error|"
        r"interchange|flows?|^(?:min|max)(?:imum)?$|cumulative|zae?hlerstand|meterstand|contracted|intensity|"
        r"^gas$|(?:gas|water|volume|usage|in) m 3|therms?|ccf|[gm]j|(?:mm)?btu"
    ),
    "generation": (
        r"\w*generation|generacion|geracao|produ[ck](?:ed|tion|cion|zione|tie|sjon)|\w*erzeugung|\w*einspeis\w+|"
        r"inje[ck]\w+|"
        r"teruglevering|vertida|excedente\w*|feed in|surplus|tuotanto|immissione|oddan\w+|autoconsum\w+|pumpspeicher|"
        r"pumped storage"
    ),
}
_SOURCES = r"exports?|exported|received|returned|solar|pv|wind|hydro|nuclear|gas|coal|oil|biomass|onshore|offshore"
PRICE = (
    r"\w*prices?|costs?|tariff?s?|rates?|lb?mp|rrp|spp|mcp|smp|hoep|pun|ptf|pld|pvpc|rce|\w*preise?|prix|precio|preco|"
    r"prezzo|\w*prijs|\w*pris|hinta|cena|fiyat\w*|цена|.*(?:プライス|価格|电价|가격).*|"
    r"\w*kosten|cout|coste?|importe|amount due|charges|^(?:spot|dam|elspot|epex(?: spot)?|wholesale market)$"
)
_PLAINLY = {
    "a forecast": rf"{_FORECAST}|^day ahead$",
    "a price": (
        rf"{_ENDS_AS_PRICE}|^(?!spot$|dam$)(?:{PRICE})$|lb?mp|rrp|(?:spot|market|wholesale|ahead) price|"
        r"price (?:day ahead|da|rt|\d+)"
    ),
    "an identifier": r"\w*id$|identif\w*|uuid|ean|cups|nmi|mpan|prm|serial|(?:\w*code|number|no|nr|index)$",
    "a status": r"\w*(?:status|flag)|^quality$|^is",
    "another quantity": r"[km]?varh?|m 3|power factor",
    "the weather": r"temp(?: [cf])?$|temperatur[ea]?|humidity|dew ?point|dry ?bulb|irradian\w+|wind ?speed",
}
"""Words of a role that no class goes by."""
_TECHNICAL = (
    r"(?<!\d )[km]?va(?:r?h|r)?|reactiv[ea]|^voltage|volts?|amps?|hz|co2\w*|emissions?|carbon intensity|percent|"
    r"cumulative|therms?|ccf|[gm]j|(?:mm)?btu|[hc]dd|expected|projected|day ahead|estimated?|"
    r"^(?:frequency|scheduled|planned|losses|error|diff|difference|deviation)$|(?:solar|pv|wind|net) (?:gen|prod)\w+"
)


@lru_cache(maxsize=8192)
def words_of(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[a-zA-Z])(?=\d)", " ", text)
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold())))
    return " ".join(re.findall(r"[^\W_]+", text.replace("%", " percent "))).replace("co 2", "co2")


def has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![^ ])(?:{pattern})(?![^ ])", words_of(text)))


def is_only(pattern: str, text: str, beside: str = "") -> bool:
    """Whether it has such a word, and otherwise none that could name a class."""
    rest = rf"(?<![^ ])(?:{pattern}|{beside or _FILLER}|{_FILLER})(?![^ ])"
    return has(pattern, text) and not re.sub(rest, "", words_of(text)).strip()


def is_total(text: str) -> bool:
    bare = re.sub(r"[(\[].*?[)\]]", "", text)
    return is_only(_WHOLE, bare, f"{LOAD}|zones?|areas?|regions?|row|meters") or is_only(_WHOLE, text, LOAD)


def is_plain_load(text: str) -> bool:
    """Whether it says that this is the load, as in "Consumption (kWh)", and names no class."""
    return is_only(f"{LOAD}|[kmg]?wh|[kmg]w", text)


def is_price(text: str) -> bool:
    if has_money(text):
        return True
    is_class = has(rf"{CLASSES}|{_TARIFF_CLASSES}", text) and not has(_ENDS_AS_PRICE, text)
    return has(PRICE, text) and not load_units(text) and not is_class


def is_source(text: str) -> bool:
    """Beside a plain load it is generation, though elsewhere it may be a class."""
    return is_only(_SOURCES, text, LOAD)


def role_of(text: str) -> str | None:
    """What a column holds, if its heading shows that this is no load."""
    if is_price(text):
        return "a price"
    for role, pattern in _ROLES.items():
        if has(pattern, text):
            if role in ("an identifier", "a status"):
                # "Meter ID 7", "Type A" and "Estimated use (kWh)" are loads.
                is_named = re.search(r"\d$|(?:type|code|id|index|row) \w$", words_of(text)) or has(CLASSES, text)
                if is_named or (load_units(text) and not has(r"\w*status|\w*flag|qualit\w*|ersatzwert", text)):
                    continue
            elif role != "a forecast" and has(CLASSES, text) and not has(_OF_A_CLASS, text):
                continue
            return role
    return None


def is_plainly(role: str, text: str) -> bool:
    """Whether the heading alone rules out a class, as "Spot price" does and "Production" does not."""
    return has_money(text) or (role in _PLAINLY and any(has(_PLAINLY[role], own) for own in (text, heading_key(text))))


def may_name_a_class(role: str, text: str) -> bool:
    """Whether it more often has that role, but is also a name, as "Spot", "Fixed rate" and "Quality" are."""
    if role == "a price":
        return has("spot|rate|tariff", text) and not is_plainly(role, text)
    return has("^code$|^quality$|^status$", text)


def is_everyday(role: str, text: str) -> bool:
    """Whether a class might well be called so, though an export would mean something else by it."""
    return role != "a price" and not has(_TECHNICAL, text)
