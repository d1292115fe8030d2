import numpy as np

from smilecraft import memory
from smilecraft.memory import Ledger, bytes_of, cached


def test_the_oldest_makes_room_and_what_has_died_counts_for_nothing():
    ledger, released = Ledger(100), []
    owners = [np.full(1, number) for number in range(3)]

    def release(owner):
        released.append(int(owner[0]))

    for place in (0, 1, 0, 2):
        ledger.count(owners[place], 40, release)
    assert released == [1] and ledger.total == 80
    del owners[0]
    assert ledger.total == 40


def test_a_cache_of_large_results_holds_few_of_them(monkeypatch):
    monkeypatch.setattr(memory, "kept", Ledger(10_000))
    zeros = cached(100, lambda array: array.nbytes)(lambda size: np.zeros(size))
    for size in range(1, 11):
        zeros(size)
    assert zeros(1) is zeros(1) and zeros.cache_info().currsize == 10
    for size in range(500, 550):
        zeros(size)
        assert zeros.cache_info().currsize <= 12 and memory.kept.total <= 10_000


def test_an_objects_bytes_take_in_all_that_it_leads_to_once():
    shared = np.zeros(100_000)
    assert 1_120_000 < bytes_of({"one": shared, "two": (shared, [0.5] * 10_000)}) < 1_125_000
