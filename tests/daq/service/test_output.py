"""Night against death, and what the service makes of its systems' days."""

from datetime import timedelta

import pytest

from daq.store import DailyStore, Database, MeterReading, ReadingStore
from daq.store.station_systems import save_systems
from tests.daq.service.rig import meter_lab, open_lab
from tests.support.cli import heliodaq
from tests.support.serving import meter_tables, until
from tests.support.stations import without_rig

HOUR_S = 3600


def states(lab):
    return [each["state"] for each in lab.service.health()["instruments"]]


def review(lab):
    """Days are reviewed at least hourly, however long that takes."""
    lab.run_job("daily energy")
    lab.clock.sleep(HOUR_S)
    lab.run_job("daily energy")


def store_past(lab, name, shares, until_days_ago=0):
    """Hourly polls up to the present count, in which each of the last days has this share of 30 kWh."""
    meter, kwh, polls = lab.simulated.meters[name], 0.0, []
    for back in range(24 * until_days_ago, 24 * len(shares) - 11):
        hour = (12 - back) % 24
        at = lab.clock.now() - timedelta(hours=back)
        polls.append(
            MeterReading("simulated", name, name, at, 9000 - kwh, str(meter.serial), meter.rollover_kwh)
        )
        kwh += 5 * shares[-1 - (back + 11) // 24] * (10 <= hour < 16)
    meter.reset(9000)
    with Database(lab.station.database) as database:
        save_systems(lab.station, database)
        ReadingStore(database).add(polls)


def test_an_inverter_may_sleep_through_the_night_but_not_the_morning_and_a_meter_not_at_all(tmp_path):
    with meter_lab(tmp_path, 2) as lab:
        inverter, meter = lab.simulated.meters.values()
        lab.clock.sleep(10 * HOUR_S)
        inverter.faults.gateway_exception = True
        with lab.serving() as service:
            until(lambda: states(lab) == ["asleep", "ok"])
            assert (service.health()["ok"], lab.instrument("m000")["ok"], lab.events("outage")) == (
                True,
                True,
                [],
            )
            assert service.check().ok
            meter.faults.gateway_exception = True
            lab.clock.sleep(HOUR_S)
            until(lambda: states(lab) == ["asleep", "down"])
            lab.run_job(f"meters at {lab.station.meters[0].address}")
            lab.clock.sleep(11 * HOUR_S)
            until(lambda: states(lab) == ["down", "down"])
            failures = lab.instrument("m000")["failures"]
            lab.clock.sleep(12 * HOUR_S)
            until(lambda: lab.instrument("m000")["failures"] > failures)
            assert states(lab) == ["down", "down"]
            assert all(finding.problems for finding in service.check().findings)


def test_check_passes_a_sleeping_inverter_but_no_silent_meter_and_no_wrong_answer(tmp_path):
    def check():
        ran = heliodaq("check", lab.file, "--json")
        return ran.status, [(each["ok"], each["asleep"]) for each in ran.json["instruments"]]

    with meter_lab(tmp_path, 2) as lab:
        inverter, meter = lab.simulated.meters.values()
        inverter.faults.gateway_exception = True
        assert check() == (3, [(False, False), (True, False)])
        lab.clock.sleep(10 * HOUR_S)
        ran = heliodaq("check", lab.file)
        assert (ran.status, "asleep, so not read" in ran.out, "meter_asleep" in ran.err) == (0, True, True)
        inverter.faults.gateway_exception, inverter.when_idle = False, "all ones"
        assert check() == (0, [(True, True), (True, False)])
        inverter.base, meter.faults.gateway_exception = 7, True
        assert check() == (3, [(False, False), (False, False)])


def test_an_inverter_unheard_for_a_week_is_not_asleep_after_a_restart_at_night(tmp_path):
    with meter_lab(tmp_path) as lab:
        store_past(lab, "m000", [1] * 12, until_days_ago=7)
        lab.simulated.meters["m000"].faults.gateway_exception = True
        lab.clock.sleep(9 * HOUR_S)
        with lab.serving():
            lab.run_job("daily energy")
            lab.wait(lambda: states(lab) == ["down"], 30)


def test_a_week_without_output_spoils_the_health_until_output_returns(tmp_path):
    with meter_lab(tmp_path) as lab:
        store_past(lab, "m000", [1] * 4 + [0] * 8)
        with lab.serving() as service:
            assert "m000 has produced nothing since 2027-01-07" in until(lab.warnings)["no_output"]
            assert not service.health()["ok"]
            # One rise alone might be a frozen counter that catches up.
            for seconds in (0, 1800, 1800):
                lab.advance(seconds, "m000")
            until(lambda: lab.times("m000")[-1] == "20:00:00")
            review(lab)
            assert service.health()["ok"]


def test_a_system_below_its_neighbours_is_named_and_their_shared_weather_is_not(tmp_path):
    weather = [1, 0.9, 0.5, 1, 0.8, 1, 1, 0.7, 0.4, 0.5, 0.4, 1]
    with meter_lab(tmp_path, 3) as lab:
        for name in ("m000", "m002"):
            store_past(lab, name, weather)
        store_past(lab, "m001", weather[:8] + [0.6 * share for share in weather[8:]])
        with lab.serving() as service:
            message = until(lab.warnings)["low_output"]
            assert "m001 has produced 60% of what its neighbours suggest" in message
            assert ("m000" in message, service.health()["ok"]) == (False, True)


def test_a_wrong_generation_is_told_and_a_changed_station_file_puts_its_days_right(tmp_path):
    with meter_lab(tmp_path, poll_s=HOUR_S) as lab:
        meter = lab.simulated.meters["m000"]
        meter.generation = "import"
        with lab.serving():
            for hour in range(38):
                lab.advance(HOUR_S * bool(hour), "m000")
            until(lambda: len(lab.times("m000")) == 38)
            review(lab)
            assert "Check `generation`" in lab.warnings()["energy_doubtful"]
        config = lab.station.meters[0].model_copy(update={"generation": "import"})
        lab.station = lab.station.model_copy(update={"meters": (config,)})
        with lab.serving() as service:
            until(lambda: lab.events("generation_corrected"))
            day = DailyStore(service.database()).table().iloc[1]
    midnight = day.date.tz_localize(lab.station.site.zone).to_pydatetime()
    true_kwh = meter.true_kwh(midnight + timedelta(days=1)) - meter.true_kwh(midnight)
    assert (day.kwh, day.quality) == (pytest.approx(true_kwh, abs=0.002), "ok")


def test_a_reading_from_the_future_is_told(tmp_path):
    with meter_lab(tmp_path) as lab:
        with Database(lab.station.database) as database:
            ahead = lab.clock.now() + timedelta(days=365)
            ReadingStore(database).add([MeterReading("simulated", "m000", "m000", ahead, 1001.0)])
        with lab.serving():
            assert "2028-01-15T19:00:00Z" in until(lab.warnings)["readings_in_future"]


@pytest.mark.parametrize("keep_open", [True, False])
def test_the_connection_can_be_closed_between_polls(tmp_path, keep_open):
    meters = meter_tables(1, 1, keep_open=keep_open, timeout_s=10)
    with open_lab(tmp_path, **without_rig(), meters=meters) as lab, lab.serving():
        for polls in (1, 2):
            lab.advance(60 * (polls - 1), "m000")
            until(lambda: len(lab.times("m000")) == polls)  # noqa: B023
            until(lambda: len(lab.simulated.servers["meter:m000"]._connections) == keep_open)


@pytest.mark.parametrize(
    ("options", "negated", "codes"),
    [
        (("Export+Import", "Production"), False, []),
        (("", "Export+Import"), False, ["several_meters"]),
        (("Export+Import", "Consumption"), False, ["not_a_production_meter"]),
        (("Export+Import", "Production"), True, ["counter_negated"]),
    ],
)
def test_check_tells_of_a_grid_meter_a_choice_and_a_negated_counter(tmp_path, options, negated, codes):
    with meter_lab(tmp_path) as lab:
        last = lab.simulated.meters["m000"]
        first = type(last)(lab.clock, lambda _: 0.0, start_kwh=77)
        first.option, last.option = options
        last.ahead, last.negated = (first,), negated
        checked = heliodaq("check", lab.file, "--json").json
        probed = heliodaq(
            "probe", "sunspec", lab.station.meters[0].address, "--sunspec-meter", 1, "--json"
        ).json
    assert probed["export_kwh"] == 77
    assert [each["code"] for each in checked["warnings"]] == codes
    assert codes or checked["instruments"][0]["readings"]["export_kwh"] == 1001
