import os
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

from analysis import InputError
from daq.parallel import cores, on_cores
from tests.daq.parallel.pieces import dying_once, refusing, squared

SQUARES = [number * number for number in range(30)]


def test_results_come_in_order_from_other_processes():
    with on_cores(2) as spread:
        squares, processes = zip(*spread.map(squared, range(30)), strict=True)
    assert list(squares) == SQUARES
    assert os.getpid() not in processes


@pytest.mark.parametrize(("worth_s", "process_count"), [(float("inf"), 1), (0, 2)])
def test_left_to_itself_it_works_here_and_adds_processes_only_for_long_work(
    monkeypatch, worth_s, process_count
):
    monkeypatch.setattr(cores, "_WORTH_PROCESSES_S", worth_s)
    monkeypatch.setattr(cores, "time", SimpleNamespace(monotonic=count().__next__))
    monkeypatch.setattr(cores, "_usable_cores", lambda: 2)
    with on_cores() as spread:
        squares, processes = zip(*spread.map(squared, iter(range(30))), strict=True)
    assert (list(squares), processes[0], len(set(processes))) == (SQUARES, os.getpid(), process_count)


def test_a_prepared_process_takes_the_first_piece_and_refusals_keep_their_order(monkeypatch):
    monkeypatch.setattr(cores, "_usable_cores", lambda: 2)
    with on_cores() as spread:
        spread.prepare(squared)
        (_, first), (_, last) = spread.map(squared, [1, 2])
        assert first != last == os.getpid()
        with pytest.raises(InputError, match="three is refused"):
            list(spread.map(refusing, [3, None]))


def test_a_killed_process_loses_no_piece(tmp_path):
    with on_cores(2) as spread:
        found = list(spread.map(partial(dying_once, squared, tmp_path / "died"), range(30)))
    assert [square for square, _ in found] == SQUARES


def test_a_refusal_arrives_as_it_was_raised():
    with on_cores(2) as spread, pytest.raises(InputError, match="three is refused"):
        list(spread.map(refusing, range(30)))
