"""What a header can mean, for every command. docs/files.md lists the spellings.

English, German, Dutch, French, Spanish, Italian and Portuguese are read, and a few words of other languages.
Sensors and facts go by lists of spellings. Energy and power have too many, and are told by their words.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

from analysis.tables import Column, Table, quantity_of
from analysis.tables.columns import key_of
from analysis.tables.problems import MAX_COLUMNS

# Each meaning's spellings beside its own name. Those before a "|" are surer than those after it.
_CHANNELS = {
    "poa": "epoa gpoa poa_global poa_irradiance irradiance_poa gti gii glob_inc plane_of_array in_plane_irradiance "
    "global_tilted_irradiance | irradiance irr einstrahlung bestrahlungsstärke instraling ensoleillement "
    "éclairement irradiancia irraggiamento",
    "ghi": "global_horizontal global_horizontal_irradiance horizontal_irradiance horizontal_insolation glob_hor "
    "globalstrahlung globale_straling rayonnement_global allsky_sfc_sw_dwn shortwave_radiation "
    "shortwave_radiation_sum",
    "dni": "edni gdni direct_normal direct_normal_irradiance allsky_sfc_sw_dni",
    "dhi": "diffuse_horizontal diffuse_horizontal_irradiance allsky_sfc_sw_diff diffuse_radiation",
    "poa_diffuse": "ediff ediffuse",
    "insolation": "",
    "module_temp": "t_c t_cell cell_temp cell_temperature temp_cell zelltemperatur | t_m t_mod t_module t_back "
    "t_backplane t_bom t_panel mod_temp mod_temperature module_temperature temp_mod temp_module temp_back "
    "temp_backplane temperature_module bom_temp bom_temperature back_of_module_temperature backsheet_temp "
    "panel_temp panel_temperature modultemperatur modultemp paneeltemperatuur température_module "
    "temperatura_modulo temperatura_del_modulo",
    "ambient_temp": "ambient_temperature air_temp air_temperature temp_air temp_amb amb_temp t_amb t_air air_tc t2m "
    "temperature_2m außentemperatur umgebungstemperatur lufttemperatur buitentemperatuur température_ambiante "
    "temperatura_ambiente",
    "wind_speed": "wind ws ws_ms ws2m ws10m wind_speed_10m windgeschwindigkeit windsnelheid vitesse_du_vent "
    "velocidad_del_viento",
    "aoi": "angle_of_incidence incidence_angle incident_angle aoi_sensor einfallswinkel angle theta",
    "aoi_tracker": "",
    "airmass": "airmass_absolute",
    "dwell": "",
    "shaded": "",
    "tilt": "surface_tilt",
}
_FACTS = {
    "isc": "i_sc short_circuit_current kurzschlussstrom",
    "voc": "uoc open_circuit_voltage leerlaufspannung",
    "pmax": "pmp pmpp pm power max_power maximum_power",
    "imp": "impp imax ipm",
    "vmp": "vmpp umpp vmax vpm",
    "ff": "fill_factor füllfaktor",
    "module": "serial serial_number serial_no sn | module_id module_no module_name dut | sample_id id",
    "model": "module_model model_name model_no model_number module_type | type",
    "years": "age years_in_field years_in_the_field field_years field_age years_exposed",
    "installed": "install_date installation_date date_installed commissioned install_year",
    "measured": "test_date measurement_date date_measured date_tested tested test_year | date",
    "defects": "defect visual_defects visual_defect visual_inspection",
    "system": "system_name system_id name",
    "site": "site_name location",
    "nameplate_kw": "nameplate kw kwp capacity rating rated_power",
    "zone": "timezone",
    "latitude": "lat",
    "longitude": "lon",
    "in_yard": "yard on_site",
    "hardware_changes": "hardware_change changes",
}
_GROUPS = {
    meaning: [[meaning], *(group.split() for group in text.split("|"))]
    for meaning, text in (_CHANNELS | _FACTS).items()
}
_QUANTITIES = {
    **dict.fromkeys(("poa", "ghi", "dni", "dhi", "poa_diffuse", "insolation"), ("irradiance", "insolation")),
    # A bare ° is an angle's unit, and a temperature's too.
    **dict.fromkeys(("module_temp", "ambient_temp"), ("temperature", "angle")),
    **dict.fromkeys(("aoi", "aoi_tracker", "tilt"), ("angle",)),
    "wind_speed": ("speed",),
}
WEATHER = ("poa", "ghi", "module_temp", "ambient_temp", "wind_speed")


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
    "sold received sell return returned",
)
_CONSUMPTION = _pattern(
    "consum consom verbrauch verbruik bezug bezogen purchas import afname prelev prelie soutir forbruk forbrug "
    "zuzyc spotreb kulutus batter bateri charg ladung autark from.grid powerwall wallbox 用电 消費 買電",
    r"usage used use delivered bought buy load loads last demand self wh.in net netto grid netz rete reseau levering",
)
_OTHER = _pattern(
    "volt(?!a[ií]) spannung tension current(?!.power) frequen reactive apparent blind schein factor ratio\\b percent "
    "price cost revenue saving expected forecast predict estimat prognos budget target specific spezifisch "
    "irradia insolation einstrahl temperat humid pressure status duration efficien nameplate capacity "
    "theoretic warme simulat modell?ed",
    "co2 soc pf hz id index no nr min max peak std temp amps vac vdc iac idc kvar kva kvarh kvah eur usd rated "
    "year month hour minute record quality flag error code lat lon latitude longitude dni dhi unnamed devices "
    "number account mprn mpan esiid ean nmi prm loss losses gas gaz therms? water wasser heat",
)
_TARIFF = re.compile(r"\w*tarie?f\w*|\b(off ?peak|(on|mid) peak)\b")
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
    r"de|del|du|la|di|ms|amount|quantity|sensor|state|electric(ity|al)?|column|gross"
)
_QUALIFIER = re.compile(r"avg|average|mean|mittel(wert)?|meas(ured)?|iv|sensor|instant")
# For headers that are in no list, such as "Weather station 2: module temperature".
_WEATHER_PHRASES = {
    "module_temp": re.compile(
        r"(mod|panel|paneel|panneau|cell|\bbom|back).*temp|temp.*(mod|panel|cell)|\bt ?(mod|module|cell)\b"
    ),
    "ambient_temp": re.compile(
        r"(amb|\bair|aussen|umgebung|outdoor|outside).*temp|temp.*(amb|\bair)|\bt ?(amb|air)\b"
    ),
    "ghi": re.compile(r"^(?!.*temp).*(\bghi\b|horizontal|globalstrahl|\bglob hor)"),
    "poa": re.compile(
        r"^(?!.*temp).*(\b([eg]?poa|g[ti]i)\b|irradia|einstrahlung|plane of array|\bglob inc|solar radiation)"
    ),
    "wind_speed": re.compile(r"wind ?(speed|geschw|vel|snel)|^(wind|ws)( m s)?$"),
}
_NOT_THE_WEATHER = _pattern(
    "dire[ck]t diffus beam clear ground gust reflect albedo igbt heat.?sink batter logger",
    "std min max flag sky dni dhi gni normal rear uv",
)
# IEC 62056-61: a meter's registers 1.8.x count import, and 2.8.x export.
_OBIS = re.compile(r"(?<![\d.])(?:1-[01]:)?([12])\.8\.\d(?![\d.])")
_LAST_NUMBER = re.compile(r"\b\d+$")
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
        return bool(re.search(r"\b(p?dc|ppv|epv|mppt|string|input power)\b", self.words))

    @property
    def says_ac(self) -> bool:
        return bool(re.search(r"\b[ep]?ac\b", self.words))

    @property
    def says_total(self) -> bool:
        return bool(re.search(r"\b(tota+le?|sum|summe)\b|gesamt", self.words))

    @property
    def is_sum(self) -> bool:
        return self.words in ("total", "sum", "gesamt", "summe", "totaal", "totale", "total kwh")


@lru_cache(maxsize=4096)
def words_of(text: str) -> str:
    """ "Metering.TotWhOut" gives "metering tot wh out"."""
    text = _unaccented(text)
    # The headers of a wide table differ mostly in a number at their end. CO2 and 1.8.0 need theirs.
    if (stem := text.rstrip("0123456789")) != text and stem.isascii() and stem[-1:] not in ".oO":
        return f"{words_of(stem)} {text[len(stem) :]}".lstrip()
    text = _OBIS.sub(lambda code: " import register " if code[1] == "1" else " export register ", text)
    text = re.sub(r"(?<![A-Za-z])[kM]Wh?(?![a-z])|kWh?(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+(?:(?<=[cC][oO])2)?|\d+", text.casefold()))


@lru_cache(maxsize=4096)
def role_of(words: str) -> Role:
    # "Net generation" is what a plant makes, less its own needs.
    words = re.sub(r"\bnet (?=generat|produc)", "", words)
    # A tariff is a price, unless energy is counted under it.
    if _TARIFF.search(words):
        rest = _TARIFF.sub("", words)
        if not any(pattern.search(rest) for pattern in (_EXPORT, _PRODUCTION)):
            return Role.OTHER
        words = rest
    if _OTHER.search(words):
        return Role.OTHER
    is_export = _EXPORT.search(words) or re.search(r"\bgrid\b.*\bwh out\b", words)
    if _CONSUMPTION.search(re.sub(r"\b(grid|netz|rete|reseau)\b", "", words) if is_export else words):
        return Role.CONSUMPTION
    if is_export:
        return Role.EXPORT
    return Role.PRODUCTION if _PRODUCTION.search(words) else Role.UNSTATED


@lru_cache(maxsize=4096)
def is_generic(words: str) -> bool:
    known = (_PRODUCTION, _EXPORT, _CONSUMPTION, _OTHER, _ENERGY, _POWER, _REGISTER, _TODAY, _INTERVAL)
    return all(_FILLER.fullmatch(word) or any(p.search(word) for p in known) for word in words.split())


def read_header(column: Column) -> Header:
    label = words_of(column.label)
    # The headers of a wide table differ mostly in a number at their end, which says nothing.
    words = _LAST_NUMBER.sub("0", label)
    quantity = quantity_of(column.unit)
    # A peak of energy is a tariff's, and one of power is a maximum.
    counted = re.sub(r"\bpeak\b", "tariff", words) if quantity == "energy" else words
    role = role_of(counted) if column.unit is None or quantity in ("energy", "power") else Role.OTHER
    if column.unit is None:
        quantity = "energy" if _ENERGY.search(words) else "power" if _POWER.search(words) else None
    hints = (("register", _REGISTER), ("today", _TODAY), ("interval", _INTERVAL))
    hint = next((kind for kind, pattern in hints if pattern.search(words)), None)
    if any(cell.casefold() == "counter" for cell in column.above):
        hint = "register"
    plain = _PLAIN.get(column.header.casefold())
    generic = is_generic(words) and len(words) > 1
    return Header(column, role, quantity, plain or hint, generic, plain is not None, label)


def spellings(meaning: str) -> list[str]:
    """The meaning's own name, and then its other spellings."""
    return [spelling for group in _GROUPS[meaning] for spelling in group]


def weather_kind(column: Column) -> str | None:
    """One of `WEATHER`, if the header says so and its unit does not say otherwise."""
    meaning, _ = _channel(column)
    return meaning if meaning in WEATHER and _unit_fits(column, meaning) else None


def columns_meaning(columns: Sequence[Column], meaning: str) -> list[Column]:
    """Every column of a measured channel, the surest first."""
    found = [c for c in columns if _channel(c)[0] == meaning and _unit_fits(c, meaning)]
    return sorted(found, key=_sureness)


def best_columns(table: Table, meaning: str) -> list[Column]:
    """Several only in a tie. A column in a unit that does not fit is the last resort, so that it is refused by name."""
    if meaning in _FACTS:
        return next((found for group in _GROUPS[meaning] if (found := table.matching(*group))), [])
    found = columns_meaning(table.columns, meaning)
    found = found or [c for c in table.columns if _channel(c)[0] == meaning and _channel(c)[1] < _PHRASE]
    best = min(map(_sureness, found), default=None)
    return [column for column in found if _sureness(column) == best]


def find(
    table: Table,
    meaning: str,
    *,
    called: str | None = None,
    chosen: str | None = None,
    option: str | None = None,
    required: bool = False,
) -> Column | None:
    """The column that the user has `chosen` with `option`; else the one that has the name by which the command
    is documented to know it, `called`; else the best. A tie is an error."""
    if chosen is not None:
        return table.find(chosen=chosen, option=option)
    found = (called and table.matching(called)) or best_columns(table, meaning)
    return table.only(found, repr(called or meaning), option) if found or required else None


@lru_cache
def name_prefix(meaning: str) -> re.Pattern[str]:
    """Matches a spelling at the start of a label, such as "Isc" in "IscA" or "Isc east", but not in "iscr"."""
    forms = (form for spelling in spellings(meaning) for form in {spelling, _unaccented(spelling)})
    words = "|".join(form.replace("_", r"[\W_]*") for form in sorted(forms, key=len, reverse=True))
    return re.compile(rf"(?:{words})(?-i:(?![a-z]))", re.IGNORECASE)


def _unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


_LISTED = {
    key_of(_unaccented(spelling)): (meaning, rank)
    for meaning in _CHANNELS
    for rank, group in enumerate(_GROUPS[meaning])
    for spelling in group
}
# Ranks below those of the lists: a listed spelling with a word or number added, and a mere phrase.
_QUALIFIED, _PHRASE = 10, 20


@lru_cache(maxsize=2 * MAX_COLUMNS)
def _channel(column: Column) -> tuple[str | None, int]:
    """The meaning, and its rank: 0 for the meaning's own name."""
    for key in column.keys:
        if listed := _LISTED.get(_unaccented(key)):
            return listed
    words, stem = (_LAST_NUMBER.sub("0", words_of(text)) for text in (column.label, column.stem))
    return _unlisted_channel(words, stem, column.unit is not None)


@lru_cache(maxsize=4096)
def _unlisted_channel(words: str, stem: str, has_unit: bool) -> tuple[str | None, int]:
    bare = [word for word in stem.split() if not _QUALIFIER.fullmatch(word)]
    is_numbered = len(bare) > 1 and bare[-1].isdigit()
    meaning, rank = _LISTED.get("".join(bare[:-1] if is_numbered else bare), (None, 0))
    # TC1 and WS2 are as often a thermocouple and a workshop.
    if meaning and (not is_numbered or (meaning in WEATHER and (has_unit or len("".join(bare[:-1])) > 2))):
        return meaning, _QUALIFIED + rank
    phrases = {} if _NOT_THE_WEATHER.search(words) else _WEATHER_PHRASES
    return next((meaning for meaning, phrase in phrases.items() if phrase.search(words)), None), _PHRASE


def _sureness(column: Column) -> tuple[bool, bool, int]:
    """The meaning's own name wins. Among listed spellings, and among phrases, one with a unit does."""
    rank = _channel(column)[1]
    return rank == _PHRASE, bool(rank) and column.unit is None, rank


def _unit_fits(column: Column, meaning: str) -> bool:
    return (
        column.unit is None or meaning not in _QUANTITIES or quantity_of(column.unit) in _QUANTITIES[meaning]
    )
