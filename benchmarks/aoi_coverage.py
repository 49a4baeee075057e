"""How often f2's 95 % intervals hold the truth, and how small U gets.

    python -m benchmarks.aoi_coverage [SWEEPS]      errors drawn here, from the distributions in docs/f2.md
    python -m benchmarks.aoi_coverage --station     the simulated station, through its sockets

The sweeps are built forwards from the physics. Of the analysis, only its public inputs and results are used.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from scipy.optimize import curve_fit
from scipy.stats import norm

from analysis.aoi import Budget, DirectionalResponse, Module, analyse_sweep
from daq.sweep import analyse_stored
from tests.support.stations import open_bench

ANGLES_DEG = (30, 60, 70, 80, 85)
U_TARGETS = {60: 0.010, 70: 0.016, 80: 0.033}
ALPHA_PER_C, A_R, EDNI_W_M2, DIFFUSE_W_M2, NOISE, PER_DWELL = 0.0005, 0.16, 900.0, 130.0, 0.002, 10
CERTIFICATE = DirectionalResponse(
    aoi_deg=(0, 30, 50, 60, 70, 80, 87),
    response=(1.0, 0.999, 0.993, 0.986, 0.972, 0.948, 0.92),
    u=(0.0, 0.002, 0.003, 0.004, 0.006, 0.012, 0.02),
)


@dataclass(frozen=True)
class Scenario:
    title: str
    both_sides: bool = False
    calibrated: bool = False
    ediff: bool = False
    fresnel: bool = False
    per_dwell: int = PER_DWELL
    reach_deg: float = 85.0

    def true_f2(self, aoi_deg: np.ndarray) -> np.ndarray:
        size_deg = np.abs(aoi_deg)
        return pvlib.iam.physical(size_deg) if self.fresnel else pvlib.iam.martin_ruiz(size_deg, A_R)

    @property
    def true_a_r(self) -> float:
        """For Fresnel glass, that of a plain least-squares fit to its exact curve."""
        aoi_deg = np.arange(5.0, 90, 5)
        return float(curve_fit(pvlib.iam.martin_ruiz, aoi_deg, self.true_f2(aoi_deg), [A_R])[0][0])


SCENARIOS = (
    Scenario("default budget"),
    Scenario("default, one row per angle", per_dwell=1),
    Scenario("default, two sides", both_sides=True),
    Scenario("measured diffuse, Fresnel glass", ediff=True, fresnel=True),
    Scenario("measured diffuse, Fresnel glass, two sides", ediff=True, fresnel=True, both_sides=True),
    Scenario("calibrated by angle, two sides", calibrated=True, both_sides=True),
    Scenario("default, two sides to 80°", both_sides=True, reach_deg=80),
)


def wandering(random: np.random.Generator, size: int) -> np.ndarray:
    """A unit normal at each degree, with correlation exp(-gap / 30°)."""
    kept = np.exp(-1 / 30)
    values = random.standard_normal(size)
    for index in range(1, size):
        values[index] = kept * values[index - 1] + np.sqrt(1 - kept**2) * values[index]
    return values


def pyranometer_response(scenario: Scenario, aoi_deg: np.ndarray, random: np.random.Generator) -> np.ndarray:
    degree = np.rint(aoi_deg).astype(int)
    normal = 0.8**0.5 * wandering(random, 91)[np.abs(degree)] + 0.2**0.5 * wandering(random, 181)[degree + 90]
    if scenario.calibrated:
        stated, u = (
            np.interp(np.abs(aoi_deg), CERTIFICATE.aoi_deg, x) for x in (CERTIFICATE.response, CERTIFICATE.u)
        )
        return stated + u * normal
    aoi_rad = np.radians(aoi_deg)
    return 1 + 0.01 * (2 * norm.cdf(normal) - 1) * np.sin(aoi_rad) ** 2 / np.cos(aoi_rad)


def simulate(scenario: Scenario, random: np.random.Generator) -> pd.DataFrame:
    """The tracker is steered by the sensor, so the true angles are the ones that are off."""
    side = np.arange(5.0, scenario.reach_deg + 1, 5)
    steps_deg = np.r_[0, side, 0, -side, 0] if scenario.both_sides else np.r_[0, side, 0]
    read_deg = np.repeat(steps_deg, scenario.per_dwell)
    mirrored_deg = random.uniform(-0.3, 0.3) * scenario.both_sides
    true_deg = read_deg + random.uniform(-1, 1) + mirrored_deg * np.sign(read_deg)
    beam_w_m2 = EDNI_W_M2 * np.cos(np.radians(true_deg))
    tc_c = 55 - 0.2 * np.abs(true_deg)
    isc_a = (
        8 * (1 + ALPHA_PER_C * (tc_c - 25)) * (beam_w_m2 * scenario.true_f2(true_deg) + DIFFUSE_W_M2) / 1000
    )

    def sensed(value: np.ndarray | float, u_gain: float) -> np.ndarray:
        return value * random.normal(1, u_gain) * random.normal(1, NOISE, read_deg.size)

    columns = {
        "dwell": np.repeat(np.arange(steps_deg.size), scenario.per_dwell),
        "aoi": read_deg,
        "epoa": sensed(beam_w_m2 * pyranometer_response(scenario, true_deg, random) + DIFFUSE_W_M2, 0.014),
        "edni": sensed(EDNI_W_M2, 0.011),
        "isc_m": sensed(isc_a, 0.01),
        "tc_m": tc_c + random.uniform(-1, 1),
    }
    return pd.DataFrame(columns | ({"ediff": sensed(DIFFUSE_W_M2, 0.014)} if scenario.ediff else {}))


def trial(
    scenario: Scenario, random: np.random.Generator, true_a_r: float
) -> dict[str, tuple[bool, float, float]]:
    """For each quantity: whether its interval held the truth, its error in units of u, and its U."""
    budget = Budget(directional_response=CERTIFICATE if scenario.calibrated else None)
    (module,) = analyse_sweep(simulate(scenario, random), [Module("m", ALPHA_PER_C)], budget).modules
    fit = module.fits["martin_ruiz"]
    found = {}
    for label, points in (("", module.points), (" folded", module.folded)):
        for angle in (angle for angle in ANGLES_DEG if points and angle <= scenario.reach_deg):
            point = min(points, key=lambda point: abs(point.aoi - angle))
            found[f"{angle}°{label}"] = point.f2, point.u, point.interval, float(scenario.true_f2(point.aoi))
    found["a_r"] = *module.a_r, fit.intervals["a_r"], true_a_r
    return {
        name: (low <= true <= high, (x - true) / u, 2 * u)
        for name, (x, u, (low, high), true) in found.items()
    }


def run_scenario(scenario: Scenario, seed: int, sweeps: int) -> bool:
    random, true_a_r = np.random.default_rng(seed), scenario.true_a_r
    trials = [trial(scenario, random, true_a_r) for _ in range(sweeps)]
    print(
        f"\n{scenario.title}: {sweeps} sweeps\n{'':12}{'held %':>8}{'RMS error/u':>13}{'mean U':>9}{'max U':>9}  target"
    )
    met = []
    for name in trials[0]:
        held, score, expanded = np.array([outcome[name] for outcome in trials]).T
        limit = U_TARGETS.get(int(name[:2]), np.inf) if scenario.calibrated and name != "a_r" else np.inf
        met.append(0.93 <= held.mean() <= 0.98 and expanded.mean() <= limit)
        target = (
            "93 to 98 %"
            + (f", U ≤ {limit:.3f}" if np.isfinite(limit) else "")
            + ("" if met[-1] else "  MISSED")
        )
        sizes = f"{np.sqrt(np.mean(score**2)):13.2f}{expanded.mean():9.4f}{expanded.max():9.4f}"
        print(f"{name:12}{100 * held.mean():8.1f}{sizes}  {target}", flush=True)
    return all(met)


def run_station(both_sides: bool, seeds: int) -> None:
    """The station's errors are its own: real optics, lags, spectrum and three-dimensional pointing."""
    rows, codes = [], []
    for seed in range(1, seeds + 1):
        print(f"seed {seed} of {seeds}", file=sys.stderr, end="\r")
        sweep = {"step_deg": 5, "max_aoi_deg": 85, "dwell_s": 20, "both_sides": both_sides}
        with (
            tempfile.TemporaryDirectory() as folder,
            open_bench(Path(folder), sweep=sweep, simulation={"seed": seed}) as bench,
        ):
            analysed = analyse_stored(bench.sweep()[1])
            codes += [warning["code"] for warning in analysed.to_dict()["warnings"]]
            for module in analysed.result.modules:
                for point in (point for point in module.points if point.u):
                    true = bench.world.true_f2(module.name, point.aoi)
                    held = point.interval[0] <= true <= point.interval[1]
                    rows.append(
                        (5 * round(abs(point.aoi) / 5), held, (point.f2 - true) / point.u, 2 * point.u)
                    )
    by_angle = (
        pd.DataFrame(rows, columns=["aoi", "held", "score", "U"]).query("aoi in @ANGLES_DEG").groupby("aoi")
    )
    table = by_angle.agg(points=("held", "size"), held=("held", "mean"), mean_U=("U", "mean"))
    table["RMS error/u"] = by_angle["score"].apply(lambda score: np.sqrt(np.mean(score**2)))
    print(
        f"\nsimulated station, {'two sides' if both_sides else 'one side'}, {seeds} seeds\n{table.round(3)}"
    )
    print("warnings:", pd.Series(codes, dtype=str).value_counts().to_dict())


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("count", nargs="?", type=int, help="sweeps a scenario (500), or seeds (12)")
    parser.add_argument("--station", action="store_true")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="scenarios, counted from 0")
    arguments = parser.parse_args()
    if arguments.station:
        for both_sides in (False, True):
            run_station(both_sides, arguments.count or 12)
        return 0
    chosen = arguments.only or range(len(SCENARIOS))
    met = [run_scenario(SCENARIOS[number], number, arguments.count or 500) for number in chosen]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
