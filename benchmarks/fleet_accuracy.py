"""Errors and interval coverage of `fleet` on seeded fleets whose true rates are known.

python -m benchmarks.fleet_accuracy [--fleets 200] [--only TEXT] [--seed 0]
"""

import argparse
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.fleet import analyse_fleet
from analysis.systems_table import SystemFacts
from benchmarks.fleet_tmy import tmy_fleet
from simulators.yard import RATE_LAWS, simulate_yard
from tests.support.fleets import rough_fleet


@dataclass(frozen=True)
class Score:
    """RMS errors and the mean half-width are in %/yr. Relative errors are about each fleet's mean error."""

    relative: float
    absolute: float
    coverage: float
    relative_coverage: float
    half_width: float


def yard(seed, **options):
    simulated = simulate_yard(seed, **options)
    facts = {name: SystemFacts(name, kw) for name, kw in simulated.nameplate_kw.items()}
    return simulated.daily_kwh, simulated.rates, facts


def rough(seed, systems=16, least_loss=0.0, mean_loss=1.0, **options):
    rates = -least_loss - np.random.default_rng([seed, 1]).exponential(mean_loss, systems)
    return *rough_fleet(seed, rates, **options), None


def tmy(seed, systems=16, law="exponential", **options):
    rng = np.random.default_rng([seed, 2])
    losses = {
        "exponential": rng.exponential(0.8, systems),
        "lognormal": rng.lognormal(0, 0.5, systems),
        "all_degrading": rng.uniform(1, 3, systems),
        "equal": np.full(systems, 0.8),
        "one gains": np.append(-1.5, rng.exponential(0.8, systems - 1)),
    }[law]
    return *tmy_fleet(seed, -losses, **options), None


def score(fleets, method):
    rows = []
    for daily_kwh, truth, facts in fleets:
        systems = analyse_fleet(daily_kwh, facts, method=method).systems
        errors = np.array([system.rate - truth[system.name] for system in systems])
        for system, error in zip(systems, errors, strict=True):
            (low, high), relative = system.interval, error - errors.mean()
            is_held = low <= truth[system.name] <= high
            rows.append(
                (relative**2, error**2, is_held, abs(relative) <= 1.96 * system.u_relative, (high - low) / 2)
            )
    relative, absolute, *rest = np.mean(rows, axis=0) if rows else np.full(5, np.nan)
    return Score(relative**0.5, absolute**0.5, *rest)


def studies():
    """Name, generator, and the share of `--fleets` to run. Each has its own seeds."""
    for law in RATE_LAWS:
        yield f"yard, {law}", partial(yard, law=law), 1
    for law in RATE_LAWS:
        yield f"steps and soiling, {law}", partial(yard, law=law, steps=True, soiling=True), 1
    for law in RATE_LAWS:
        yield f"tmy, {law}", partial(tmy, law=law), 0.35
    yield "tmy, steps and soiling", partial(tmy, steps_and_soiling=True), 0.35
    for name, generator in {
        "1 system": partial(yard, systems=1),
        "2 systems": partial(yard, systems=2),
        "3 systems": partial(yard, systems=3),
        "2 years": partial(yard, years=2),
        "15 years, 45 S": partial(yard, years=15, latitude_deg=-45),
        "rough": rough,
        "rough, 1 system": partial(rough, systems=1),
        "rough, all at -0.7": partial(rough, least_loss=0.7, mean_loss=0),
        "rough, all beyond -3": partial(rough, least_loss=3),
        "rough, 10 % clear days": partial(rough, clear_share=0.1, noise=0.04),
        "rough, 2.5 % between years": partial(rough, between_years=0.025),
    }.items():
        yield f"other: {name}", generator, 0.1
    for name, generator in {
        "all at -0.8": partial(tmy, law="equal"),
        "one gains": partial(tmy, law="one gains"),
        "1 system": partial(tmy, systems=1),
        "2 systems": partial(tmy, systems=2),
        "3 systems": partial(tmy, systems=3),
        "2 years": partial(tmy, years=2),
        "3 years": partial(tmy, years=3),
        "3 % between years": partial(tmy, law="lognormal", between_years=0.03),
        "15 % sky noise": partial(tmy, law="lognormal", sky_noise=0.15),
    }.items():
        yield f"tmy case: {name}", generator, 0.1
    yield "300 systems, steps and soiling", partial(yard, systems=300, steps=True, soiling=True), 0.02


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--only", default="", help="Run the studies whose name holds this text.")
    parser.add_argument("--seed", type=int, default=0, help="Another number gives other fleets.")
    options = parser.parse_args()
    print(
        f"{'':36}fleets relative absolute coverage (relative) half-width | pulver: relative absolute coverage"
    )
    for number, (name, generator, share) in enumerate(studies()):
        if options.only not in name:
            continue
        first = 10_000_000 * options.seed + 100_000 * (number + 1)
        fleets = [generator(first + seed) for seed in range(round(options.fleets * share))]
        ours, published = score(fleets, "joint"), score(fleets, "pulver")
        print(
            f"{name:36}{len(fleets):6}{ours.relative:9.3f}{ours.absolute:9.3f}{ours.coverage:9.1%}"
            f"{ours.relative_coverage:11.1%}{ours.half_width:11.2f} |"
            f"{published.relative:17.3f}{published.absolute:9.3f}{published.coverage:9.1%}"
        )
        sys.stdout.flush()


if __name__ == "__main__":
    main()
