import os
from functools import partial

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


@pytest.mark.parametrize(("worth_s", "done_here"), [(float("inf"), 30), (-1, 1)])
def test_left_to_itself_it_starts_processes_only_for_long_work(monkeypatch, worth_s, done_here):
    monkeypatch.setattr(cores, "_WORTH_PROCESSES_S", worth_s)
    monkeypatch.setattr(cores, "_usable_cores", lambda: 2)
    with on_cores() as spread:
        squares, processes = zip(*spread.map(squared, iter(range(30))), strict=True)
    assert (list(squares), processes.count(os.getpid())) == (SQUARES, done_here)


def test_a_killed_process_loses_no_piece(tmp_path):
    with on_cores(2) as spread:
        found = list(spread.map(partial(dying_once, squared, tmp_path / "died"), range(30)))
    assert [square for square, _ in found] == SQUARES


def test_a_refusal_arrives_as_it_was_raised():
    with on_cores(2) as spread, pytest.raises(InputError, match="three is refused"):
        list(spread.map(refusing, range(30)))
