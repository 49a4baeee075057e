"""What a header's words say, in English, German, Dutch, French, Spanish, Italian, Portuguese and a few more."""

import re
import unicodedata
from dataclasses import dataclass
from enum import StrEnum

from analysis.tables import Column, quantity_of


class Role(StrEnum):
    PRODUCTION = "production"
    UNSTATED = "energy or power"
    EXPORT = "export"
    CONSUMPTION = "consumption, grid or battery"
    OTHER = "another quantity"


def _pattern(within: str, whole: str = "") -> re.Pattern[str]:
    """Stems count within a word, since some languages join words. Short ones count only as a whole word."""
    stems = [*within.split(), *(rf"\b{word}\b" for word in whole.split())]
    return re.compile("|".join(stems))


_PRODUCTION = _pattern(
    "produ[ckzt] prodott generat genera[cd] gerac gerad yield ertrag erzeug opbrengst opwek opgewekt solar solair "
    "photovolt fotovolt rendiment vyrob tuotan uzysk 发电 発電",
    "pv fv gen prod zon epv ppv",
)
_EXPORT = _pattern(
    "export einspeis eingespeist feed.?in terug inje[ct] immess immiss vertid excedent surplus verkauf to.grid "
    "上网 売電",
    "sold received sell",
)
_CONSUMPTION = _pattern(
    "consum consom verbrauch verbruik bezug bezogen purchas import afname prelev prelie soutir forbruk forbrug "
    "zuzyc spotreb kulutus batter bateri charg ladung autark from.grid powerwall 用电 消費 買電",
    r"usage used use delivered bought buy load loads last demand self wh.in net netto grid netz rete reseau levering",
)
_OTHER = _pattern(
    "volt(?!a[ií]) spannung tension current(?!.power) frequen reactive apparent blind schein factor ratio\\b percent "
    "price cost revenue saving tarif expected forecast predict estimat prognos budget target specific spezifisch "
    "irradia insolation einstrahl temperat humid pressure status duration efficien nameplate capacity "
    "theoretic",
    "co2 soc pf hz id index no nr min max peak std temp amps vac vdc iac idc kvar kva kvarh kvah eur usd rated "
    "year month hour minute record quality flag error code lat lon latitude longitude dni dhi unnamed devices "
    "number account mprn mpan esiid ean nmi prm loss losses",
)
_ENERGY = _pattern(
    "energ arbeit yield ertrag zahlerstand meterstand 电量 電力量", "[km]?wh enwh e.total e.today e.day eac"
)
_POWER = _pattern(
    "power leistung vermogen puissance poten[cz] effekt 功率", "[km]?w watts? pac pdc ppv pmp powr moc"
)
_REGISTER = _pattern(
    r"cumul kumul acumul lifetime register counter zahlerstand meterstand odometer meter.reading \be.total tot.wh"
)
_TODAY = _pattern("today daily heute tages vandaag aujourd journal diari giornal", "day dag hoy oggi hoje")
_INTERVAL = _pattern("interval hourly delta produced generated")
_FILLER = re.compile(
    r"tot(al|ale|aal)?|gesamt|sum|summe|ac|dc|e|p|real|active|wirk|mean|avg|average|measured|meter(ing)?|zahler|"
    r"read|reading|volume|value|wert|waarde|valeur|valor|valore|out|output|system|site|plant|inverter|anlage|this|in|of|per|"
    r"de|del|du|la|di|ms|amount|quantity|state|electric(ity|al)?|column|gross"
)
_WEATHER = {
    "ghi": re.compile(r"\bghi\b|horizontal|globalstrahl|\bglob hor"),
    "poa": re.compile(r"\b[eg]?poa\b|\bgti\b|irradia|einstrahlung|plane of array|\bglob inc|solar radiation"),
    "module_temp": re.compile(
        r"(mod|panel|cell|\bbom|back).*temp|temp.*(mod|panel|cell)|\bt ?(mod|module|cell)\b"
    ),
    "ambient_temp": re.compile(
        r"(amb|\bair|aussen|umgebung|outdoor|outside).*temp|temp.*(amb|\bair)|\bt ?(amb|air)\b"
    ),
    "wind_speed": re.compile(r"wind ?(speed|geschw|vel|snel)|^(wind|ws)( m s)?$"),
}
_WEATHER_QUANTITIES = {"poa": "irradiance insolation", "ghi": "irradiance insolation", "wind_speed": "speed"}
_NOT_THE_WEATHER = _pattern("direct diffus beam clear ground gust", "std min max flag sky dni dhi")
# IEC 62056-61: a meter's registers 1.8.x count import, and 2.8.x export.
_OBIS = re.compile(r"(?<![\d.])(?:1-[01]:)?([12])\.8\.\d(?![\d.])")
_PLAIN = {"kwh": "interval", "total_kwh": "register", "kw": "power"}


@dataclass(frozen=True)
class Header:
    """`is_generic` says that every word is known, so that the header is no system's name."""

    column: Column
    role: Role
    quantity: str | None
    kind_hint: str | None
    is_generic: bool
    is_plain: bool
    words: str

    @property
    def is_dc(self) -> bool:
        return bool(re.search(r"\b(p?dc|ppv|epv|mppt|string)\b", self.words))

    @property
    def says_total(self) -> bool:
        return bool(re.search(r"\b(tota+le?|sum|summe)\b|gesamt", self.words))

    @property
    def is_sum(self) -> bool:
        return self.words in ("total", "sum", "gesamt", "summe", "totaal", "totale", "total kwh")


def words_of(text: str) -> str:
    """ "Metering.TotWhOut" gives "metering tot wh out"."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = _OBIS.sub(lambda code: " import register " if code[1] == "1" else " export register ", text)
    text = re.sub(r"(?<![A-Za-z])[kM]Wh?(?![a-z])|kWh?(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+(?:(?<=[cC][oO])2)?|\d+", text.casefold()))


def role_of(words: str) -> Role:
    # "Net generation" is what a plant makes, less its own needs.
    words = re.sub(r"\bnet (?=generat|produc)", "", words)
    if _OTHER.search(words):
        return Role.OTHER
    is_export = _EXPORT.search(words) or re.search(r"\bgrid\b.*\bwh out\b", words)
    if _CONSUMPTION.search(re.sub(r"\b(grid|netz|rete|reseau)\b", "", words) if is_export else words):
        return Role.CONSUMPTION
    if is_export:
        return Role.EXPORT
    return Role.PRODUCTION if _PRODUCTION.search(words) else Role.UNSTATED


def is_generic(words: str) -> bool:
    known = (_PRODUCTION, _EXPORT, _CONSUMPTION, _OTHER, _ENERGY, _POWER, _REGISTER, _TODAY, _INTERVAL)
    return all(_FILLER.fullmatch(word) or any(p.search(word) for p in known) for word in words.split())


def read_header(column: Column) -> Header:
    words = words_of(column.label)
    quantity = quantity_of(column.unit)
    role = role_of(words) if column.unit is None or quantity in ("energy", "power") else Role.OTHER
    if column.unit is None:
        quantity = "energy" if _ENERGY.search(words) else "power" if _POWER.search(words) else None
    hints = (("register", _REGISTER), ("today", _TODAY), ("interval", _INTERVAL))
    hint = next((kind for kind, pattern in hints if pattern.search(words)), None)
    if any(cell.casefold() == "counter" for cell in column.above):
        hint = "register"
    plain = _PLAIN.get(column.header.casefold())
    generic = is_generic(words) and len(words) > 1
    return Header(column, role, quantity, plain or hint, generic, plain is not None, words)


def weather_kind(column: Column) -> str | None:
    words = words_of(column.label)
    if _NOT_THE_WEATHER.search(words):
        return None
    for kind, pattern in _WEATHER.items():
        quantities = _WEATHER_QUANTITIES.get(kind, "temperature angle").split()
        if pattern.search(words) and (column.unit is None or quantity_of(column.unit) in quantities):
            return kind
    return None
