"""Which of a file's columns are production."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from analysis.meter_files import parts
from analysis.meter_files.column_values import ColumnValues, Group
from analysis.meter_files.first_pass import MOST_RIVALS, FirstPass
from analysis.meter_files.layout import Layout
from analysis.meter_files.options import MeterOptions
from analysis.notices import InputError, Notice, listed
from analysis.tables import quantity_of
from analysis.vocabulary import Header, Role

_WANTED = (Role.PRODUCTION, Role.UNSTATED, Role.EXPORT)
_NO_NAME = re.compile("consum|import|export|verbrauch|usage|insolation|irradia|temp|tarif|return")
_HOMES = ("home", "house", "haus", "huis", "casa", "maison")
# An inverter passes on at least this share of its DC energy.
_LEAST_EFFICIENCY = 0.88


def quoted_list(texts: Sequence[str]) -> str:
    return listed(repr(text[:60]) for text in texts)


def _headers(headers: Sequence[Header]) -> str:
    return quoted_list([header.column.header for header in headers])


def _called(group: Group) -> str:
    return _headers(group) if len(group) == 1 else f"the sum of {_headers(group)}"


def candidates(layout: Layout, options: MeterOptions) -> list[Header]:
    """By their headers alone."""
    if options.columns:
        return layout.headers
    if options.prefers_power and (plain := [h for h in layout.headers if h.column.stem == "power"]):
        return plain
    return [
        h
        for h in layout.headers
        if h.role in _WANTED or (layout.is_fleet and _is_name(h)) or parts.is_destination(h)
    ]


def _is_name(header: Header) -> bool:
    """In a fleet's table, "Net Zero House" is a system, but "Barn consumption" is not."""
    return not (header.is_generic or header.column.unit or _NO_NAME.search(header.words))


def _is_unknown(header: Header) -> bool:
    """Nothing in it says production, and a word of it may say anything, such as heating in another language."""
    return header.role not in (Role.PRODUCTION, Role.EXPORT) and any(
        len(word) > 2 and not word.isdigit() and not parts.names_a_device(word)
        for word in parts.own_words(header)
    )


def _is_the_energy(header: Header) -> bool:
    """Beside other names, "Solar" may be one more; "kwh" and "production" are not."""
    is_a_name = set(header.words.split()) <= {"solar", "pv", "plant", "site", "system"}
    return header.quantity == "energy" or (header.role == Role.PRODUCTION and not is_a_name)


@dataclass
class Chooser:
    path: Path
    layout: Layout
    scanned: FirstPass
    options: MeterOptions
    notices: list[Notice]
    is_one_system: bool
    """All columns belong to one system, or to the one that each row names."""

    def __post_init__(self) -> None:
        self._values = ColumnValues(self.scanned)

    def choose(self) -> list[Group]:
        """One group, or one for each system of a wide table, or none in a file of weather."""
        scanned, options = self.scanned, self.options
        found = [
            h
            for h in candidates(self.layout, options)
            if scanned.shapes[h.column.index] or h.column.index in scanned.unreadable
        ]
        if picked := [h for h in found if h.column.label == options.system and not self.layout.names][:1]:
            groups = [picked]
        elif options.columns:
            if odd := [h for h in found if h.role == Role.OTHER and not h.quantity]:
                self._say(
                    "column_assumed",
                    f"{_headers(odd)} was read as you asked, but its header names no energy.",
                )
            groups = [found] if self.is_one_system and found else [[header] for header in found]
        else:
            groups = self._with_evidence(self._production(found), found)
            if len(groups) == 1:
                groups = [self._against_rivals(groups[0], found)]
                self._doubt_lone_share(groups[0])
                self._doubt_dc(groups[0], found)
        is_weather = any(scanned.shapes[column.index] for _, column in self.layout.weather)
        if not (groups or is_weather or (options.expects_fleet and self.layout.has_weather)):
            raise InputError(self._nothing_found())
        chosen = [header for group in groups for header in group]
        for header in chosen:
            if header.column.index in scanned.unreadable:
                raise InputError(scanned.unreadable[header.column.index])
        self._doubt_net_meters(
            [h for group in groups for h in group if len(group) == 1 or not parts.is_destination(h)]
        )
        return groups

    def _say(self, code: str, text: str) -> None:
        self.notices.append(Notice(code, f"{self.path}: {text}"))

    def _doubt_dc(self, group: Group, found: list[Header]) -> None:
        """The AC output may stand beside it, under an unknown word and without a unit."""
        others = [h for h in found if group[0].is_dc and not h.is_dc and _is_unknown(h) and not h.quantity]
        if others := [h for h in others if self._values.shows_the_sun(h) and not self._values.sun_fault(h)]:
            text = "follows the sun too. If that is the AC output, choose it with --column."
            self._say("skipped_columns", f"{_called(group)} is DC, and {_headers(others)} {text}")

    def _doubt_lone_share(self, group: Group) -> None:
        """One phase or tariff, whose fellows were not recognised as such."""
        first = group[0]
        if len(group) == 1 and parts.is_never_a_system(first) and not parts.is_destination(first):
            like = [h for h in self.layout.headers if h is not first and h.column.unit == first.column.unit]
            if like := [
                h for h in like if h.role != Role.CONSUMPTION and first.words.split()[0] in h.words.split()
            ]:
                text = "may be only a part. To sum it with others, give --system, and --column for each"
                self._say("skipped_columns", f"{_headers(group)} {text}, such as {_headers(like)}.")

    def _doubt_net_meters(self, chosen: list[Header]) -> None:
        doubtful = [
            h.column.header
            for h in chosen
            if h.role in (Role.EXPORT, Role.CONSUMPTION) and not (self.layout.is_fleet and _is_name(h))
        ]
        if flow := self.layout.flow:
            self._say(
                "rows_chosen",
                f"only the rows with {quoted_list(flow.texts)} under {flow.column.header!r} were read.",
            )
            doubtful += flow.texts if flow.role == Role.EXPORT else []
        if doubtful:
            self._say(
                "net_meter",
                f"{quoted_list(doubtful)} looks like a grid or net meter, which is not generation: what was used "
                "on site is missing from export. It gives a true rate only if nothing but the PV system is behind it.",
            )

    def _production(self, found: list[Header]) -> list[Group]:
        layout = self.layout
        destinations = [h for h in found if parts.is_destination(h)]
        if len(destinations) > 1:
            whole = [h for h in found if h.role == Role.PRODUCTION and h not in destinations and not h.is_dc]
            if not any(map(self._values.is_alive, whole)):
                return [self._summed(destinations)]
        found = [
            h for h in found if not parts.is_destination(h) or (h.role in _WANTED and len(destinations) == 1)
        ]
        own = [h for h in found if h.role != Role.EXPORT or (layout.is_fleet and _is_name(h))]
        if not any(h.role == Role.PRODUCTION for h in own):
            exports = [h for h in found if h.role == Role.EXPORT]
            is_load = all(self._values.sun_fault(h) or not self._values.is_alive(h) for h in own)
            if not own or (
                any(map(self._values.sun_fault, own)) and is_load and any(map(self._values.is_alive, exports))
            ):
                own = exports
        named = [h for h in own if not h.is_generic or parts.is_share(h)]
        generic = [
            h for h in own if h.is_generic and not parts.is_share(h) and not (h.is_sum and len(named) > 1)
        ]
        if layout.weather or any(h.quantity and not self._values.sun_fault(h) for h in own):
            named = [h for h in named if h.quantity or h.role == Role.PRODUCTION or layout.is_fleet]
        if generic and self._best(generic)[0].is_dc and any(self._is_ac_output(h) for h in named):
            generic = []
        is_fleet = layout.is_fleet and any(h.words not in _HOMES for h in named)
        if is_fleet and not any(map(_is_the_energy, generic)):
            systems = [h for h in own if not h.is_sum]
            return [self._summed(systems)] if self.is_one_system else self._fleet(systems)
        if generic:
            return [self._among_generic(own, generic, named)]
        if not named:
            return []
        if self.is_one_system or all(map(parts.is_never_a_system, named)):
            return [self._summed(named)]
        ac = [header for header in named if not header.is_dc] or named
        return self._systems([header for header in ac if header.quantity == "energy"] or ac)

    def _is_ac_output(self, header: Header) -> bool:
        is_output = (header.quantity or header.role == Role.PRODUCTION) and (
            header.says_ac or not _is_unknown(header)
        )
        return bool(
            is_output
            and not header.is_dc
            and self._values.is_alive(header)
            and not self._values.sun_fault(header)
        )

    def _among_generic(self, own: list[Header], generic: list[Header], named: list[Header]) -> Group:
        if total := self._values.total_of_the_rest(own):
            text = f"{total.column.header!r} is the sum of other columns, and only it was read."
            self._say("skipped_columns", f"{text} To read its parts, name them with --column.")
            return [total]
        best = self._best(generic)
        if self.is_one_system and parts.are_parts(best, is_fleet=False):
            return self._summed(best)
        if len(best) > 1:
            best = self._without_doubles(best, own)
        first = best[0]
        others = [
            h
            for h in named
            if (h.quantity == first.quantity or self.layout.is_fleet or first.is_dc)
            and not h.is_dc
            and not (first.says_ac and parts.is_pv_input(h))
        ]
        if parts.are_parts(others, is_fleet=self.layout.is_fleet) and self._values.are_same([first], others):
            others = []
        if first.is_dc or (first.role != Role.PRODUCTION and not first.is_plain):
            best += [
                h
                for h in others
                if h.quantity == first.quantity or (first.is_dc and not self._values.sun_fault(h))
            ]
        elif others:
            text = "was not read. If that is production, choose it with --column."
            self._say("skipped_columns", f"{_headers(others)} {text}")
        return self._one(best)

    def _without_doubles(self, tied: list[Header], own: list[Header]) -> list[Header]:
        """A tie between columns that give the same days is none, unless they may be twin inverters."""
        tied = [h for h in tied if not self._values.equals_dc([h], own)] or tied
        is_same = all(h.column.unit and self._values.are_same(tied[:1], [h]) for h in tied)
        return tied[:1] if is_same and not parts.are_parts(tied, is_fleet=False) else tied

    def _summed(self, headers: list[Header]) -> Group:
        """The best family of columns, if it is one column or its headers show it to be the parts of a whole."""
        families = parts.families(headers)
        ranks = [min(map(self._rank, family)) for family in families]
        best_rank = min(ranks)
        best = [family for family, rank in zip(families, ranks, strict=True) if rank == best_rank]
        whole = sorted((f for f in best if parts.are_parts(f, is_fleet=self.layout.is_fleet)), key=len)
        # Inverters and their phases are two ways to one sum.
        if whole and all(self._values.are_same(whole[0], other) for other in whole[1:]):
            group = whole[0]
            if any(self._values.sun_fault(h) and not parts.is_share(h) for h in group):
                self._one(group)
        else:
            group = self._one([header for family in best for header in family])
        owners = {parts.own_words(header) for header in group}
        left = [
            h
            for family in families
            if family != group and not self._values.are_same(group, family)
            for h in family
            if parts.own_words(h) not in owners and not h.is_dc and not self._values.sun_fault(h)
        ]
        if left:
            text = "was not read. If it belongs to the system, give --column for each column to be summed."
            self._say("skipped_columns", f"{_headers(left)} {text}")
        return group

    def _systems(self, named: list[Header]) -> list[Group]:
        """Of an inverter with both a register and its daily energy, only the better form."""
        by_owner = defaultdict(list)
        for header in named:
            by_owner[parts.own_words(header)].append(header)
        kept = {
            h.column.index for own in by_owner.values() for h in (self._best(own) if len(own) > 1 else own)
        }
        named = [header for header in named if header.column.index in kept]
        if len(named) > 1 and not self.layout.is_fleet:
            if any(h.column.header == f"column {h.column.index + 1}" for h in named):
                self._one(named)
            text = "was read as a system. If only one is, give --column; to sum a system's inverters, give --system."
            self._say("columns_as_systems", f"each of {_headers(named)} {text}")
        return [[header] for header in named]

    def _fleet(self, systems: list[Header]) -> list[Group]:
        kept = {h.column.index for h in systems} | {
            i for i, shapes in self.scanned.shapes.items() if not shapes
        }
        if skipped := [header for header in self.layout.headers if header.column.index not in kept]:
            self._say(
                "skipped_columns",
                f"{_headers(skipped)} was not read as a system. If it is one, name it with --column.",
            )
        return [[header] for header in systems]

    def _with_evidence(self, groups: list[Group], found: list[Header]) -> list[Group]:
        """A column under an unknown word is production only if its values follow the sun, or the user is told."""
        if len(groups) > 1 and self.layout.is_fleet and not self.scanned.has_times_of_day:
            return groups
        unknown = [group[0] for group in groups if len(group) == 1 and _is_unknown(group[0])]
        if failed := [header for header in unknown if self._values.sun_fault(header)]:
            text = f"nothing in the header of {_headers(failed)} says production, and the values do not follow the sun."
            if len(failed) == len(groups):
                raise InputError(
                    f"{self.path}: {text} If it is production all the same, name it with --column."
                )
            self._say("skipped_columns", f"{text} It was not read.")
            places = {header.column.index for header in failed}
            return [group for group in groups if group[0].column.index not in places]
        if len(groups) == 1 and groups[0][0].role == Role.UNSTATED and not groups[0][0].is_plain:
            self._doubt_unstated(groups[0], found, is_unknown=bool(unknown))
        return groups

    def _doubt_unstated(self, group: Group, found: list[Header], *, is_unknown: bool) -> None:
        """Beside an export, a mere "energy" is as often the import; and no system exports more than it makes."""
        is_shown = self._values.shows_the_sun(group[0])
        exports = [h for h in found if h.role == Role.EXPORT and h not in group and self._values.is_alive(h)]
        if any(self._values.ratio(group, [h]) < _LEAST_EFFICIENCY for h in exports) or (
            exports and is_unknown and not is_shown
        ):
            self._one([*group, *exports])
        is_plain_name = self.layout.is_fleet and not self.options.system
        may_be_import = not is_shown and not any(h.role == Role.CONSUMPTION for h in self.layout.headers)
        if (exports and (is_unknown or may_be_import)) or (is_unknown and not (is_shown or is_plain_name)):
            text = "was taken for production, which its header does not say. To confirm it, give --column."
            self._say("column_assumed", f"{_called(group)} {text}")

    def _against_rivals(self, chosen: Group, found: list[Header]) -> Group:
        """Names the other candidates that give other days. A counter of DC energy gives way to one of AC."""
        if all(h.role == Role.EXPORT for h in chosen) or len(found) > MOST_RIVALS:
            return chosen
        owners = {parts.own_words(header) for header in chosen} | {()}
        others = [
            h
            for h in found
            if h not in chosen
            and h.role in (Role.PRODUCTION, Role.UNSTATED)
            and (h.quantity or h.role == Role.PRODUCTION)
        ]
        others = [h for h in others if not h.is_dc and not parts.is_destination(h)]
        groups = [
            group
            for family in parts.families(others)
            for group in ([family] if parts.are_parts(family, is_fleet=False) else [[h] for h in family])
            # One of a few inverters is no rival of their sum.
            if len(group) > 1
            or not parts.own_words(group[0])
            or (len(chosen) == 1 and parts.own_words(group[0]) in owners)
        ]
        # A load beside the production is no rival, unless the roles may be the other way round.
        if not any(map(self._values.sun_fault, chosen)):
            groups = [group for group in groups if not any(map(self._values.sun_fault, group))]
        if not groups:
            return chosen
        apart = self._values.disagreeing(chosen, groups)
        lower = [
            g
            for g, ratio in apart
            if _LEAST_EFFICIENCY < 1 / ratio < 1 and g[0].quantity == chosen[0].quantity
        ]
        if not self._values.equals_dc(chosen, found):
            lower = [group for group in lower if group[0].says_ac and not chosen[0].says_ac]
        if lower:
            groups, chosen = [*groups, chosen], min(lower, key=lambda group: self._values.form_rank(group[0]))
            apart = self._values.disagreeing(chosen, groups)
        if apart:
            told = listed(
                (f"{_called(group)} gives {100 / ratio:.1f} % of that" for group, ratio in apart), 5
            )
            self._say(
                "columns_disagree", f"{_called(chosen)} was read, but {told}. To read another, give --column."
            )
        return chosen

    def _rank(self, header: Header) -> tuple[int, ...]:
        """Production before a mere "energy", AC before DC, and then the form that gives the truest days."""
        asked = quantity_of(self.options.unit)
        return (
            not self._values.is_alive(header) or (_is_unknown(header) and self._values.sun_fault(header)),
            header.quantity is None and header.role != Role.PRODUCTION and not header.kind_hint,
            header.is_dc,
            # --unit is given for a column that states none, and so tells which one is meant.
            bool(asked and not header.column.unit and header.quantity not in (None, asked)),
            header.role != Role.PRODUCTION and not header.is_plain,
            self._values.form_rank(header),
        )

    def _best(self, headers: list[Header]) -> list[Header]:
        best = min(ranks := [self._rank(header) for header in headers])
        return [header for header, rank in zip(headers, ranks, strict=True) if rank == best]

    def _one(self, headers: list[Header]) -> Group:
        if len(headers) > 1:
            raise InputError(
                f"{self.path}: several columns could be production: {_headers(headers)}. Choose one, by name or "
                "number, with --column. Or give --column for each: with --system they are summed, and without it "
                "each is a system."
            )
        return headers

    def _nothing_found(self) -> str:
        wanted = candidates(self.layout, self.options)
        if wanted and not any(self.scanned.shapes[h.column.index] for h in wanted):
            return f"{self.path} holds no readings: {_headers(wanted)} is empty. Export a period with data."
        if not self.layout.headers:
            return f"{self.path} has no column of numbers beside the time. It needs one such as kwh, total_kwh or kw."
        return (
            f"{self.path}: no column looks like production. {_headers(self.layout.headers)} seem to be consumption, "
            "a net meter or other quantities, which are not generation. If one is production, name it with --column."
        )
