"""A degradation result in words and rows, for the terminal and the page."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from analysis import Notice
from analysis.degradation import Choice, DegradationResult, Headline
from analysis.degradation.comparison import METHOD_TITLES
from analysis.degradation.metrics import METRICS

SUMMARY_TITLES = ("%/yr", "95 % interval", "Other choices", "From", "To")
_ALTERNATIVES = {
    "dkasc_filters": "With the DKASC filters",
    "standard_filters": "With the standard filters",
    "uncorrected": "Without correcting shifts or drift",
}


def headline_text(headline: Headline) -> str:
    return _with_interval(headline.rate, headline.interval)


def method_text(headline: Headline) -> str:
    metric = METRICS[headline.metric]
    return (
        f"{METHOD_TITLES[headline.method]}; {metric}, {headline.period}; {headline.start} to {headline.end}"
    )


def finding_lines(result: DegradationResult) -> list[str]:
    """The segments where the loss bends, the soiling, and the range of the rolling rate."""
    headline, lines = result.headline, []
    if len(headline.segments) > 1:
        lines += [f"{s.start} to {s.end}: {_with_interval(s.rate, s.interval)}" for s in headline.segments]
    if soiling := headline.soiling:
        clean = _with_interval(soiling.clean_rate, soiling.clean_interval)
        lines.append(f"Soiling takes {soiling.loss_percent:.1f} % of the output. Without it: {clean}")
    if len(result.rolling) > 1:
        rates = [rolling.rate for rolling in result.rolling]
        lines.append(f"Rolling rate: {min(rates):z.2f} to {max(rates):z.2f} %/yr, lately {rates[-1]:z.2f}")
    return lines


def _with_interval(rate: float, interval: tuple[float, float]) -> str:
    return f"{rate:z.2f} %/yr (95 % interval {interval[0]:z.2f} to {interval[1]:z.2f})"


def summary_cells(system: Mapping[str, Any]) -> list[str]:
    """From a result's `to_dict`, under SUMMARY_TITLES."""
    spans = ("{:z.2f} to {:z.2f}".format(*system[key]) for key in ("interval", "spread"))
    return [f"{system['rate']:z.2f}", *spans, str(system["start"]), str(system["end"])]


def rate_text(choice: Choice) -> str:
    if not choice.estimate:
        return "–"
    low, high = choice.estimate.interval
    return f"{choice.estimate.rate:z.2f} ± {(high - low) / 2:.2f}"


def rate_rows(result: DegradationResult) -> dict[str, list[Choice]]:
    """By metric and period, one choice for each estimator. A row without any rate is left out."""
    rows: dict[str, list[Choice]] = {}
    for choice in result.results:
        rows.setdefault(f"{METRICS[str(choice.labels['metric'])]}, {choice.labels['period']}", []).append(
            choice
        )
    return {title: row for title, row in rows.items() if any(choice.estimate for choice in row)}


def other_rows(result: DegradationResult) -> list[tuple[str, str]]:
    """What was changed or checked, and the rate or the reason for none."""
    titled = [(_ALTERNATIVES[str(choice.labels["name"])], choice) for choice in result.alternatives]
    if len(result.sources) > 1:
        titled += [(f"With irradiance from {source.labels['name']}", source) for source in result.sources]
    titled.append(("Sensor drift against a clear sky", result.sensor_check))
    return [(title, f"{rate_text(c)} %/yr" if c.estimate else f"skipped: {c.reason}") for title, c in titled]


def skipped_rows(result: DegradationResult) -> list[str]:
    """Each reason for an empty cell or a missing row, once."""
    return list(dict.fromkeys(choice.reason for choice in result.results if choice.reason))


def named_warnings(systems: Iterable[Mapping[str, Any]]) -> list[Notice]:
    return [Notice(w["code"], f"{s['name']}: {w['message']}") for s in systems for w in s["warnings"]]


def exclusion_notice(excluded: Mapping[str, Any]) -> Notice:
    """A file's own faults already begin with its name or path."""
    name, reason = excluded["name"], excluded["reason"]
    is_named = re.match(rf"(\S*[/\\])?{re.escape(name)}[ ,:]", reason)
    return Notice("excluded", reason if is_named else f"{name}: {reason}")
