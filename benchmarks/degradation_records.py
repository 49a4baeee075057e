"""The headline on real PVDAQ records, beside RdTools run on the same readings."""

import warnings
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from analysis.degradation import Settings, headline_rate
from analysis.degradation.clear_sky import sensor_drift
from analysis.degradation.preparation import prepare
from tests.support.shared import DATA

GAMMA = -0.0045
_LAS_VEGAS_END = date(2018, 8, 3)
_HEADERS = {
    "dc_power_measured": "power",
    "dc_power": "power",
    "poa_irradiance_measured": "poa",
    "poa_irradiance": "poa",
    "module_temp_measured": "module_temp",
}


@dataclass(frozen=True)
class RealRecord:
    """`interval` is RdTools 3.2.1's at 95 %: sensor year-on-year, default filters, wild values masked."""

    path: str
    end: date | None
    interval: tuple[float, float]

    @property
    def is_las_vegas(self) -> bool:
        return "las-vegas" in self.path

    @property
    def settings(self) -> Settings:
        return Settings(gamma=GAMMA, end=self.end)

    def load(self) -> pd.DataFrame:
        table = pd.read_csv(DATA / self.path, index_col=0, parse_dates=True).rename(columns=_HEADERS)
        return table.filter(["power", "poa", "module_temp", "ambient_temp"])


RECORDS = {
    33: RealRecord("systems/pvdaq_33_hourly.csv.gz", None, (-0.42, -0.22)),
    1284: RealRecord("systems/pvdaq_1284_hourly.csv.gz", None, (-0.55, 0.12)),
    2: RealRecord("systems/pvdaq_2_hourly.csv.gz", date(2013, 12, 31), (-2.05, -0.35)),
    50: RealRecord("systems/pvdaq_50_15min.csv.gz", date(2002, 10, 31), (-0.99, -0.29)),
    34: RealRecord("fleet/las-vegas/pvdaq_34_hourly.csv.gz", _LAS_VEGAS_END, (-0.57, -0.13)),
    1276: RealRecord("fleet/las-vegas/pvdaq_1276_hourly.csv.gz", _LAS_VEGAS_END, (-0.29, 0.17)),
    1277: RealRecord("fleet/las-vegas/pvdaq_1277_hourly.csv.gz", _LAS_VEGAS_END, (-0.14, 0.45)),
}


def tidied(record: RealRecord) -> pd.DataFrame:
    """What RdTools needs done for it: the dates cut, °C, no wild values and an even grid."""
    table = record.load().loc[: record.end and str(record.end)]
    if record.is_las_vegas:
        table["module_temp"] = (table["module_temp"] - 32) / 1.8
    limits = {"power": (-100, 2e5), "poa": (-50, 1500), "module_temp": (-40, 100), "ambient_temp": (-40, 55)}
    table = table.apply(lambda column: column.where(column.between(*limits[column.name])))
    table = table[~table.index.duplicated()].sort_index()
    return table.asfreq(table.index.to_series().diff().median())


def rdtools_rate(table: pd.DataFrame, gamma: float) -> tuple[float, tuple[float, float]]:
    found = _trend_analysis(table, gamma, ["yoy_degradation"]).results["sensor"]["yoy_degradation"]
    low, high = found["rd_confidence_interval"]
    return float(found["p50_rd"]), (float(low), float(high))


def rdtools_rate_alone(table: pd.DataFrame, gamma: float) -> float:
    """The same rate without the bootstrap, which takes most of the time."""
    import rdtools

    daily = _trend_analysis(table, gamma, []).sensor_aggregated_performance
    return float(rdtools.degradation_year_on_year(daily, uncertainty_method=None))


def _trend_analysis(table: pd.DataFrame, gamma: float, analyses: list[str]) -> Any:
    import rdtools

    source = "module_temp" if "module_temp" in table else "ambient_temp"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        analysis = rdtools.TrendAnalysis(
            table["power"],
            poa_global=table["poa"],
            gamma_pdc=gamma,
            temperature_model="open_rack_glass_polymer",
            **{"temperature_cell" if source == "module_temp" else "temperature_ambient": table[source]},
        )
        analysis.sensor_analysis(analyses=analyses, yoy_kwargs={"confidence_level": 95})
    return analysis


def with_extra_loss(table: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Sentinels stay as they are."""
    years = np.asarray((table.index - table.index[0]) / pd.Timedelta(days=365.25))
    return table.assign(
        power=table["power"].mask(table["power"] > 0, table["power"] * (1 + rate / 100 * years))
    )


def _text(rate: float, interval: tuple[float, float]) -> str:
    return f"{rate:+.2f} ({interval[0]:+.2f} to {interval[1]:+.2f})"


def main() -> None:
    print("PVDAQ  heliodaq               RdTools                within its interval")
    for number, record in RECORDS.items():
        ours = headline_rate(record.load(), record.settings)
        rate, (low, high) = rdtools_rate(tidied(record), GAMMA)
        verdict = "yes" if low <= ours.rate <= high else "NO"
        drift = sensor_drift(prepare(record.load(), record.settings), None)
        print(
            f"{number:<7}{_text(ours.rate, ours.interval)} {_text(rate, (low, high))} {verdict:4}"
            f"sensor drift {_text(drift.rate, drift.interval)}"
        )
    print("\nLas Vegas to 2020, across the change of units")
    for number, record in RECORDS.items():
        if record.is_las_vegas:
            ours = headline_rate(record.load(), Settings(gamma=GAMMA))
            changes = ", ".join(f"{change.channel} {change.date}" for change in ours.unit_changes)
            print(f"{number:<7}{_text(ours.rate, ours.interval)} {changes}")
    table = RECORDS[33].load()
    moved = headline_rate(with_extra_loss(table, -0.7)).rate - headline_rate(table).rate
    print(f"\nAn extra loss of 0.7 %/yr in system 33 moves the rate by {moved:+.3f}")


if __name__ == "__main__":
    main()
