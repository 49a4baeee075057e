"""From a scanned file to its channels: whose readings each column holds, and in what form."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from analysis.meter_files import form, parts, physics
from analysis.meter_files.channel import Channel
from analysis.meter_files.choice import Chooser, candidates, quoted_list
from analysis.meter_files.column_values import Group
from analysis.meter_files.documents import Document
from analysis.meter_files.first_pass import FirstPass
from analysis.meter_files.folders import with_its_number
from analysis.meter_files.layout import Layout
from analysis.meter_files.on_change import HELD_INTERVAL_S
from analysis.meter_files.options import WEATHER_UNITS, MeterOptions
from analysis.meter_files.physics import Doubt
from analysis.meter_files.shape import DAY_S, Shape
from analysis.meter_files.zones import offset_s, zone_name, zone_of_offsets
from analysis.notices import InputError, Notice, listed
from analysis.system_facts import SystemFacts
from analysis.tables import Column, quantity_of
from analysis.vocabulary import Header, Role, is_generic, read_header, role_of, words_of

_KW_PER_UNIT = {"W": 1e-3, "k": 1, "M": 1e3, "G": 1e6, "m": 1e-6}
"""By a unit's first letter."""


@dataclass
class Interpreter:
    path: Path
    layout: Layout
    scanned: FirstPass
    options: MeterOptions
    known: Mapping[str, SystemFacts]
    path_name: str
    document: Document | None
    notices: list[Notice] = field(default_factory=list)

    def channels(self) -> list[Channel]:
        self._doubts: dict[Doubt, list[str]] = defaultdict(list)
        self._offset_zone = zone_of_offsets(self.scanned.offsets_s) if self.scanned.offsets_s else None
        self.path_name = with_its_number(self.path, self.path_name, self.scanned.years)
        self._is_one_plant = bool(self.document and self.document.is_one_system)
        is_one_system = bool(self.options.system or self.layout.names or self._is_one_plant)
        groups = Chooser(
            self.path, self.layout, self.scanned, self.options, self.notices, is_one_system
        ).choose()
        self._is_wide = len(groups) > 1
        self._has_other_columns = len(candidates(self.layout, self.options)) > sum(map(len, groups))
        self._has_irradiance = any(kind in ("poa", "ghi") for kind, _ in self.layout.weather)
        energy = self._energy(groups) if groups else []
        channels = [self._with_zone(channel) for channel in energy + self._weather(energy)]
        for channel in channels[: len(energy)]:
            self._check_clock(channel)
        for (code, text), names in self._doubts.items():
            self.notices.append(
                Notice(code, f"{self.path}: {quoted_list(list(dict.fromkeys(names)))} {text}")
            )
        return channels

    def _note(self, name: str, doubts: list[Doubt]) -> None:
        for doubt in doubts:
            self._doubts[doubt].append(name)

    def _shapes(self, column: Column) -> dict[str, Shape]:
        """By the name in the rows. With --system, only that system's, or those of all its inverters."""
        shapes, wanted = self.scanned.shapes[column.index], self.options.system
        if wanted and len(shapes) > 1:
            is_summed = wanted not in shapes and not self.layout.names_are_systems
            own = parts.parts_among(list(shapes)) if is_summed else list(shapes.keys() & {wanted})
            if is_summed and not all(map(parts.names_a_tariff, own)) and len(own) > 1:
                kind = form.likely_kind(read_header(column), Shape.pooled(shapes[name] for name in own))
                own = [] if any(physics.sun_fault(shapes[name], kind) for name in own) else own
            if not own:
                raise InputError(
                    f"{self.path} holds several {'quantities' if is_summed else 'systems'}: "
                    f"{quoted_list(list(shapes))}. Leave --system out, or name one."
                )
            for name in shapes.keys() - own if is_summed else ():
                self._note(
                    name, [("rows_chosen", "is no part of the production, and its rows were not read.")]
                )
            return {name: shapes[name] for name in own}
        flows = [
            name
            for name in shapes
            if role_of(words := words_of(name)) == Role.CONSUMPTION and is_generic(words)
        ]
        if flows and not wanted and self.layout.names and self.layout.names.name == "system":
            for name in flows:
                self._note(
                    name, [("net_meter", "was read as a system. A grid or net meter is not generation.")]
                )
        elif flows and not wanted:
            raise InputError(
                f"{self.path}: the rows of {quoted_list(flows)} are not generation. Choose among "
                f"{quoted_list(list(shapes))} with --system."
            )
        return shapes

    def _owner(self, row_name: str, header: Header | None = None) -> tuple[str, str]:
        if self.options.system:
            return self.options.system, "option"
        if row_name:
            return row_name, "column"
        if header and self.document and self.document.has_named_columns:
            return header.column.label, "column"
        if header and not self._is_one_plant and header.column.header != f"column {header.column.index + 1}":
            is_name = self.layout.is_fleet or not any(map(is_generic, header.words.split()))
            if self._is_wide or (is_name and not header.is_generic):
                return header.column.label, "column"
        return (
            f"{self.path_name} {header.column.index + 1}" if header and self._is_wide else self.path_name
        ), "path"

    def _energy(self, groups: list[Group]) -> list[Channel]:
        tracks = [
            (number, header, name, shape, self._owner(name, header if len(group) == 1 else None))
            for number, group in enumerate(groups)
            for header in group
            for name, shape in self._shapes(header.column).items()
        ]
        pool = Shape.pooled(track[3] for track in tracks)
        channels = [self._energy_channel(*track[1:], pool) for track in tracks]
        shapes = [track[3] for track in tracks]
        places = defaultdict(list)
        for place, channel in enumerate(channels):
            places[channel.system].append(place)
        owners = Counter(system for _, (system, _) in {(track[0], track[4]) for track in tracks})
        if owners.total() > len(places):
            twice = owners.most_common(1)[0][0]
            raise InputError(
                f"{self.path}: two columns have the same name, {twice!r}. Choose one by its number with "
                "--column, or give --system to sum them."
            )
        sizes = [form.size_kw(c.kind, shape, c.interval_s) for c, shape in zip(channels, shapes, strict=True)]
        channels = self._with_units(channels, sizes, pool)
        for system, own in places.items():
            size_kw = sum(sizes[place] * _KW_PER_UNIT[channels[place].unit[0]] for place in own)
            unit, is_asked = channels[own[0]].unit, bool(self.options.unit)
            fault = physics.size_fault(
                size_kw, self._nameplate_kw(system), unit, shapes[own[0]], is_asked=is_asked
            )
            self._note(system, [fault] if fault else [])
        return [self._sum([channels[place] for place in own]) for own in places.values()]

    def _with_units(self, channels: list[Channel], sizes: list[float], pool: Shape) -> list[Channel]:
        if not (open_ones := [(c, size) for c, size in zip(channels, sizes, strict=True) if not c.unit]):
            return channels
        first, counts = open_ones[0][0], Counter(channel.system for channel in channels)
        unit, why = form.guess_unit(
            f"{self.path}: {first.column.header!r}",
            first.kind,
            [(size, (self._nameplate_kw(c.system) or 0) / counts[c.system]) for c, size in open_ones],
            is_whole=not pool.fractions,
            for_a_rate=self.options.any_unit or (self._has_irradiance and first.kind == "power"),
        )
        text = f"states no unit and was read in {unit}, {why}. If that is wrong, give --unit."
        if not self.options.any_unit:
            self._note_all([channel.column for channel, _ in open_ones], "unit_assumed", text)
        return [channel if channel.unit else replace(channel, unit=unit) for channel in channels]

    def _nameplate_kw(self, system: str) -> float | None:
        return self.known[system].nameplate_kw if system in self.known else None

    def _sum(self, own: list[Channel]) -> Channel:
        if len(own) == 1:
            return own[0]
        columns = list(dict.fromkeys(channel.column for channel in own))
        headers = [column.header for column in columns]
        names = headers if len(columns) > 1 else list(dict.fromkeys(channel.row_name for channel in own))
        if len({"day" if channel.kind == "today" else channel.kind for channel in own}) > 1:
            raise InputError(
                f"{self.path}: {quoted_list(names)} are not all of one kind, and cannot be summed. Give --kind if "
                "they are; else choose with --column, or leave --system out."
            )
        other_way = "give --column" if len(columns) > 1 else "name it with --system"
        for name in names:
            self._note(name, [("summed", f"were summed as one system. To read one alone, {other_way}.")])
        header = " + ".join(headers) if len(headers) < 5 else f"sum of {listed(headers, 3)}"
        return replace(
            own[0],
            column=replace(columns[0], header=header),
            interval_s=max(channel.interval_s for channel in own),
            parts=tuple(own),
        )

    def _check_clock(self, channel: Channel) -> None:
        """Holds the output against the hours and the seasons of the zone in which its days are cut."""
        zone = (self.known[channel.system].zone if channel.system in self.known else None) or channel.zone
        for source in channel.sources if zone or self.scanned.has_times_of_day else ():
            shape = self.scanned.shapes[source.column.index][source.row_name]
            time_us, stated_s = next(iter(self.scanned.offsets_s.items()), (shape.first_us, None))
            written_s = offset_s(channel.zone, time_us) if stated_s is None else stated_s
            shift_h = (offset_s(zone, time_us) - written_s) / 3600 if channel.zone else 0
            if not source.blank_is_zero and not physics.sun_fault(shape, source.kind):
                fault = physics.clock_fault(shape, source.kind, shift_h) or physics.season_fault(
                    shape, source.kind, zone
                )
                self._note(source.row_name or source.column.header, [fault] if fault else [])

    def _energy_channel(
        self, header: Header, row_name: str, shape: Shape, owner: tuple[str, str], pool: Shape
    ) -> Channel:
        options, doubts = self.options, list[Doubt]()
        place = f"{self.path}: {header.column.header!r}" + (f" of {row_name!r}" if row_name else "")
        if shape.clashes > max(0.3 * shape.count, 4):
            such_as = (
                f" ({quoted_list([c.header for c in self.layout.labels])}?)" if self.layout.labels else ""
            )
            raise InputError(
                f"{place} has several values for each time, as if from several systems. If a column tells meters "
                f"apart{such_as}, name it with --system-column; if one holds the time of day, name it with --time."
            )
        is_fleet = self.layout.is_fleet and not header.column.unit and shape.is_daily
        if is_fleet and (self._is_wide or not (header.is_generic or header.quantity)):
            header = replace(header, quantity="energy", kind_hint="interval", is_plain=True)
        elif shape.is_daily and self._has_irradiance and header.role != Role.PRODUCTION:
            # Portals call a day's energy "power", but beside irradiance the word is meant.
            header = replace(header, is_plain=header.is_plain or header.quantity == "power")
        kind = form.find_kind(place, header, shape, pool, options, doubts)
        unit = options.unit or header.column.unit or ("kWh" if header.is_plain and kind != "power" else "")
        if options.unit and header.column.unit not in (None, options.unit):
            doubts.append(
                ("unit_overridden", f"states {header.column.unit}, but was read in {unit} as you asked.")
            )
        if unit and quantity_of(unit) not in ("energy", "power"):
            raise InputError(
                f"{place} is in {unit}, which is neither energy nor power. Choose another --column, or give --unit."
            )
        if is_held := kind == "power" and self._is_held(shape):
            interval_s, stamp = HELD_INTERVAL_S, "start"
            text = "has rows at no steady pace. Each value was held until the next, and stored as five-minute means."
            doubts.append(("logged_on_change", f"{text} If rows are missing instead, give --interval."))
        else:
            is_span = kind in ("interval", "power")
            interval_s = form.find_interval_s(shape, pool, options, doubts if is_span else [])
            stamp = self._stamp(kind, shape, interval_s, doubts)
            if kind == "interval" and shape.never_repeats and shape.is_irregular:
                text = "seems to have a row only when its value changes. Rows left out in daylight count as missing,"
                doubts.append(
                    ("logged_on_change", f"{text} so those days are too low. Export every interval.")
                )
        doubts += physics.value_faults(shape, kind)
        if kind == "register" and shape.is_coarse and self._has_other_columns:
            text = "counts in steps that are over 2 % of a day's energy. If another column is finer, give --column."
            doubts.append(("coarse_register", text))
        if is_negated := kind != "register" and shape.usual_total < -0.9 * shape.hour_sums.sum():
            doubts.append(
                ("sign_reversed", "is negative, as some meters count export. Its sign was reversed.")
            )
        elif kind != "register" and shape.usual_total < 0.6 * shape.hour_sums.sum():
            doubts.append(
                ("net_meter", "is often negative, like a net meter. A net meter is not generation.")
            )
        is_share = parts.is_share(header) or parts.names_a_tariff(row_name)
        # A tariff or a battery takes its share at other hours than noon.
        fault = physics.sun_fault(shape, kind)
        if fault and "net_meter" not in dict(doubts) and (fault[0] == "runs_at_night" or not is_share):
            doubts.append(
                (fault[0], f"{fault[1]} Is it consumption, a battery or a net meter? Check the column.")
            )
        self._note(row_name or header.column.header, doubts)
        kind = "day" if kind == "interval" and interval_s == DAY_S else kind
        return Channel(
            header.column,
            row_name,
            *owner,
            kind,
            unit,
            interval_s,
            stamp,
            is_negated=is_negated,
            blank_is_zero=is_share,
            is_on_change=is_held
            or (kind == "register" and shape.has_silent_nights and not self.layout.serial),
            codes=tuple(shape.codes),
        )

    def _is_held(self, shape: Shape) -> bool:
        is_said = self.layout.is_on_change and shape.uneven and not shape.is_daily
        return not self.options.interval_minutes and bool(is_said or shape.is_irregular)

    def _stamp(self, kind: str, shape: Shape, interval_s: int, doubts: list[Doubt]) -> str:
        if self.options.stamp:
            return self.options.stamp
        if self.scanned.has_times_of_day:
            is_span = kind not in ("register", "today")
            return form.find_stamp(shape, interval_s, self.layout.stamp, doubts) if is_span else "start"
        if kind == "register" and not self.layout.stamp:
            text = "is a register with dates alone, and was taken to be read as each day starts."
            doubts.append(("stamp_assumed", f"{text} If it is read after sunset, give --stamp end."))
        # One day starts and ends on the same date.
        return "start" if kind != "register" and interval_s == DAY_S else self.layout.stamp or "start"

    def _weather(self, energy: list[Channel]) -> list[Channel]:
        site = (self.options.site or "") if self._is_wide or not (energy or self.options.system) else ""
        if self._is_wide and not site:
            text = "was not read. Give --site to store weather for all the systems of a site."
            self._note_all([column for _, column in self.layout.weather], "skipped_columns", text)
            return []
        by_row = {source.row_name: source for channel in energy for source in channel.sources}
        channels, seen = [], set()
        for kind, column in self.layout.weather:
            if column.index in self.scanned.unreadable:
                raise InputError(
                    f"{self.scanned.unreadable[column.index]} Or give --{kind.replace('_', '-')} none."
                )
            # The inverters of one system share its weather.
            for row_name, shape in list(self._shapes(column).items())[: 1 if self.options.system else None]:
                doubts, beside = list[Doubt](), by_row.get(row_name)
                interval_s = form.find_interval_s(shape, shape, self.options, [])
                if beside and beside.kind in ("interval", "power", "day"):
                    stamp = beside.stamp
                else:
                    stamp = self._stamp(kind, shape, interval_s, doubts)
                system, named_by = (beside.system, beside.named_by) if beside else self._owner(row_name)
                sensor = column.name.removeprefix(f"{kind}_") if (kind, row_name) in seen else ""
                seen.add((kind, row_name))
                unit = self._weather_unit(column, kind, shape, interval_s, doubts)
                channel = Channel(column, row_name, system, named_by, kind, unit, interval_s, stamp)
                channel = replace(channel, sensor=sensor, codes=tuple(shape.codes))
                if beside and beside.is_on_change and beside.kind == "power" and shape.is_irregular:
                    channel = replace(channel, interval_s=HELD_INTERVAL_S, is_on_change=True)
                channels.append(
                    replace(channel, system="", named_by="option", site=site) if site else channel
                )
                self._note(column.header, doubts)
        if not energy and any(channel.named_by == "path" for channel in channels):
            text = "is weather with no owner, and was stored under the file's name. Give --system or --site."
            self._note_all([channel.column for channel in channels], "weather_without_system", text)
        return channels

    def _weather_unit(
        self, column: Column, kind: str, shape: Shape, interval_s: int, doubts: list[Doubt]
    ) -> str:
        unit = column.unit or WEATHER_UNITS[kind]
        # For a rate, the unit of poa is found later, day by day.
        is_open = not column.unit and (kind == "ghi" or (kind == "poa" and not self.options.any_unit))
        if is_open and (smaller := physics.irradiance_unit(shape)):
            text = f"states no unit and is too small for W/m2, so it was read in {smaller}."
            doubts.append(("unit_assumed", f"{text} If that is wrong, put the unit in its header."))
            unit = smaller
        try:
            fault = physics.weather_fault(shape, kind, unit, WEATHER_UNITS[kind], interval_s)
        except InputError as error:
            option = f"--{kind.replace('_', '-')}"
            raise InputError(
                f"{self.path}: {column.header!r}: {error}. Choose another with {option}, or give {option} none."
            ) from None
        doubts += [fault] if fault else []
        return unit

    def _note_all(self, columns: list[Column], code: str, text: str) -> None:
        for column in columns:
            self._note(column.header, [(code, text)])

    def _with_zone(self, channel: Channel) -> Channel:
        channel = self._zoned(channel)
        for_parts = tuple(replace(part, zone=channel.zone) for part in channel.parts)
        return replace(channel, parts=for_parts) if for_parts else channel

    def _zoned(self, channel: Channel) -> Channel:
        owner = channel.system or channel.site
        stored = self.known[channel.system].zone if channel.system in self.known else None
        if channel.site:
            zones = {s.zone for s in self.known.values() if s.site == channel.site} - {None}
            stored = zones.pop() if len(zones) == 1 else None
        given = self.options.table.timezone and zone_name(self.options.table.timezone)
        if given and stored and given != stored:
            text = f"was read in {given}, but its days are still cut in its own zone. Change that with --systems."
            self._note(owner, [("zone_kept", text)])
        for zone, source in (
            (given, "option"),
            (stored, "system"),
            (self.document and self.document.zone, "file"),
        ):
            if zone:
                return replace(channel, zone=zone, zone_from=source)
        needs_zone = channel.interval_s < DAY_S
        if self.scanned.has_naive_times:
            if needs_zone and not self.options.any_unit:
                text = (
                    "has no time zone, so times were stored as if UTC. Days are those of the file's clock. "
                    "Give --timezone to match other data and clock changes."
                )
                self._note(owner, [("zone_assumed", text)])
            return replace(channel, is_clock_time=not channel.is_daily)
        zone = None if self._offset_zone == "UTC" else self._offset_zone
        if needs_zone or not zone:
            text = f"has no time zone, so days are cut in {f'{zone}, which fits the offsets' if zone else 'UTC'}."
            self._note(owner, [("zone_assumed", f"{text} If that is wrong, give --timezone.")])
        return replace(channel, zone=zone, zone_from="offsets" if zone else None)
