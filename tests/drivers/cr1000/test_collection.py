"""Every record once, whatever happens to the table between two visits."""

from datetime import timedelta

import pytest

from drivers.cr1000 import Cursor
from tests.drivers.cr1000.bench import START, measure, numbers


def news(batch):
    return batch.overwritten, batch.reset, batch.program_changed, batch.cursor.generation


@pytest.mark.parametrize("limit", [1, 7, 81, 300])
def test_a_stored_cursor_gives_each_record_once_at_10_hz(bench, limit):
    driver = bench(scan_s=0.1, history_s=30).driver
    batch = driver.collect("Sweep", None, limit)
    records = list(batch.records)
    while batch.more:
        assert len(batch.records) == limit
        batch = driver.collect("Sweep", Cursor.from_json(batch.cursor.to_json()), limit)
        assert news(batch) == (0, False, False, 0)
        records += batch.records
    assert numbers(records) == list(range(300))
    assert [record.time for record in records] == [START + timedelta(seconds=i / 10) for i in range(-299, 1)]


def test_one_record_a_reply(bench):
    _, logger, _, driver = bench(history_s=5)
    first = driver.collect("Sweep", None, 2)
    logger.faults.max_packet_bytes = 45
    assert numbers(driver.collect("Sweep", first.cursor).records) == [2, 3, 4]


@pytest.mark.parametrize("form", ["no block", "count 0", "count 0 and time"])
def test_every_form_of_empty_reply(bench, form):
    _, logger, _, driver = bench()
    logger.faults.empty_reply = form
    batch = driver.collect("Sweep")
    assert (batch.records, batch.more) == ([], False)


def test_fragments_are_joined(bench):
    columns = [f"T({i})" for i in range(1, 601)]
    clock, _, _, driver = bench(fields=columns, measure=lambda _: range(600), history_s=3)
    first = driver.collect("Sweep")
    clock.sleep(2)
    second = driver.collect("Sweep", first.cursor)
    assert (numbers(first.records), numbers(second.records), second.more) == ([0, 1, 2], [3, 4], False)
    assert second.records[-1].values == dict(zip(columns, range(600), strict=True))
    assert driver.newest("Status").records[0].values["Battery"] == 13.25


def test_an_event_table(bench):
    _, logger, _, driver = bench()
    logger.add_table("Events", ["Gust"], lambda _: [3.5], scan_s=2.5, event=True, history_s=500)
    assert driver.table("Events").interval_s == 0
    times = [record.time for record in driver.collect("Events").records]
    assert times == [START + timedelta(seconds=2.5 * i) for i in range(-199, 1)]


def test_a_clock_step_back_repeats_times_and_skips_no_record(bench):
    clock, _, _, driver = bench()
    clock.sleep(3)
    driver.adjust_clock(-2)
    clock.sleep(2)
    stamps = [(record.time.second, record.values["Elapsed"]) for record in driver.collect("Sweep").records]
    assert stamps == [(1, 1), (2, 2), (3, 3), (2, 4), (3, 5)]


@pytest.mark.parametrize("first_number", [0, 2**31 - 12, 2**31 - 5])
@pytest.mark.parametrize(("away_s", "lost"), [(9, 0), (10, 0), (11, 1), (5000, 4990)])
def test_overwritten_records_are_counted_also_across_the_wrap(bench, first_number, away_s, lost):
    clock, logger, _, driver = bench(size=10)
    logger.reset_table(first_number=first_number)
    clock.sleep(5)
    cursor = driver.collect("Sweep").cursor
    clock.sleep(away_s)
    batch = driver.collect("Sweep", cursor)
    assert news(batch) == (lost, False, False, 0)
    assert numbers(batch.records) == [(first_number + i) % 2**31 for i in range(5 + lost, 5 + away_s)]


@pytest.mark.parametrize("first_number", [0, 2**31 - 20])
@pytest.mark.parametrize("since_s", [0, 2, 4, 5, 9])
def test_an_erase_that_keeps_the_signature_skips_nothing(bench, first_number, since_s):
    clock, logger, _, driver = bench()
    logger.reset_table(first_number=first_number)
    clock.sleep(5)
    cursor = driver.collect("Sweep").cursor
    logger.reset_table()
    clock.sleep(since_s)
    batch = driver.collect("Sweep", cursor)
    assert news(batch) == (0, True, False, 1)
    clock.sleep(1)
    following = driver.collect("Sweep", batch.cursor)
    assert news(following) == (0, False, False, 1)
    assert numbers(batch.records + following.records) == list(range(since_s + 1))


def test_an_erase_that_the_ring_has_hidden_is_still_reported_as_a_loss(bench):
    clock, logger, _, driver = bench(size=10, history_s=5)
    cursor = driver.collect("Sweep").cursor
    logger.reset_table()
    clock.sleep(100)
    batch = driver.collect("Sweep", cursor)
    # Nothing on the wire tells this from five scans missed in a table that was never erased.
    assert news(batch) == (85, False, False, 0)
    assert numbers(batch.records) == list(range(90, 100))


def test_an_erase_by_a_new_program_is_seen_after_the_ring_has_passed_the_cursor(bench):
    clock, logger, _, driver = bench(size=10, history_s=5)
    cursor = driver.collect("Sweep").cursor
    logger.change_program()
    clock.sleep(100)
    assert news(driver.collect("Sweep", cursor)) == (90, True, True, 1)


@pytest.mark.parametrize(("away_s", "lost"), [(2, 0), (100, 90)])
def test_a_new_program_that_keeps_the_data(bench, away_s, lost):
    clock, logger, _, driver = bench(size=10, history_s=5)
    cursor = driver.collect("Sweep").cursor
    logger.change_program(keep_data=True)
    clock.sleep(away_s)
    batch = driver.collect("Sweep", cursor)
    assert news(batch) == (lost, False, True, 0)
    assert batch.records[0].number == 5 + lost


@pytest.mark.parametrize("statistics_show_it", [True, False])
def test_new_columns_are_never_read_with_old_definitions(bench, statistics_show_it):
    clock, logger, _, driver = bench(history_s=5)
    cursor, status = driver.collect("Sweep").cursor, dict(logger.status)
    logger.change_program(["A", "B", "C"], measure)
    if not statistics_show_it:  # which leaves result 07 as the only sign
        logger.status.update(status)
    clock.sleep(1)
    batch = driver.collect("Sweep", cursor)
    assert news(batch) == (0, True, True, 1)
    assert [record.values for record in batch.records] == [{"A": 1, "B": 1.5, "C": -2.25}]


def test_a_power_cut_is_no_reset(bench):
    clock, logger, _, driver = bench(history_s=5)
    cursor = driver.collect("Sweep").cursor
    logger.power_cycle()
    clock.sleep(1)
    batch = driver.collect("Sweep", cursor)
    assert (numbers(batch.records), batch.restarted, news(batch)) == ([5], True, (0, False, False, 0))


def test_records_overwritten_during_a_collection_are_counted_by_the_next(bench):
    clock, logger, _, driver = bench(size=200, history_s=200)
    driver.tables()
    answer = logger.answer

    def slow_answer(command, body):
        reply = answer(command, body)
        clock.sleep(100 if command == 0x09 else 0)
        return reply

    logger.answer = slow_answer
    first = driver.collect("Sweep")
    logger.answer = answer
    second = driver.collect("Sweep", first.cursor)
    assert first.more
    assert len(first.records) + second.overwritten == second.records[0].number == 200


def test_a_cursor_of_another_table_is_refused(bench):
    driver = bench().driver
    with pytest.raises(ValueError, match="'Sweep', not 'Public'"):
        driver.collect("Public", driver.newest("Sweep").cursor)


@pytest.mark.parametrize("text", ["", "[]", "{}", Cursor("T", 1, 2, "", number=-1).to_json()])
def test_a_damaged_cursor_is_refused(text):
    with pytest.raises(ValueError, match="not a CR1000 cursor"):
        Cursor.from_json(text)
