"""Blocks that run late, twice or badly."""

import random
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
import sqlalchemy as sa

from smilecraft.backtests.simulation import SimulationStudy
from smilecraft.jobs import patience
from smilecraft.jobs.queue import queue_in
from smilecraft.jobs.schedule import WINDOW, first_blocks, next_blocks
from smilecraft.jobs.watch import SILENT_ROUNDS, Watch
from smilecraft.storage import jobs
from tests.jobs.driving import open_blocks, post, queue_records, queue_table, result_of, run, run_all


def set_in_queue(api, assignments):
    database = api.app.state.service.database
    with database.writing() as connection:
        connection.exec_driver_sql(f"UPDATE {queue_table(database)} SET {assignments}")


def watch_of(api, recover):
    database = api.app.state.service.database
    return Watch(database, queue_in(database), recover)


@pytest.mark.parametrize("counts", [[1], [0, 3, 0, 1], [WINDOW, WINDOW + 1, 3 * WINDOW + 5, 1]])
def test_each_block_is_queued_once_and_only_after_the_stages_before_it(counts):
    queued, done, shuffler = first_blocks("job", counts), [], random.Random(1)
    while queued:
        assert len(queued) <= WINDOW
        done.append(queued.pop(shuffler.randrange(len(queued))))
        assert len(done) > sum(counts[: done[-1].stage])
        if len(done) < sum(counts):
            queued += next_blocks(done[-1], counts, len(done))
    assert sorted(done) == [
        ("job", stage, block) for stage, count in enumerate(counts) for block in range(count)
    ]


def test_the_result_is_the_same_when_blocks_run_backwards_and_twice(api):
    expected, path = result_of(api), post(api)
    while blocks := open_blocks(api):
        run(api, *blocks[::-1], *blocks)
    assert api.read(f"{path}/result") == expected


@pytest.mark.parametrize(
    ("meanwhile", "status", "done"), [("rerun", "running", 1), ("cancel", "cancelled", 0)]
)
def test_a_block_that_was_overtaken_stores_nothing(api, monkeypatch, meanwhile, status, done):
    path = post(api)
    (block,) = open_blocks(api)

    def slow(*_):
        monkeypatch.undo()
        run(api, block) if meanwhile == "rerun" else api.post(f"{path}/cancel")
        return b"too late"

    monkeypatch.setattr(SimulationStudy, "run_block", slow)
    run(api, block)
    job = api.read(path)
    assert (job["status"], job["progress"]["done"]) == (status, done)


@pytest.mark.parametrize(
    ("error", "code"), [(KeyError("a secret"), "internal_error"), (MemoryError(), "out_of_memory")]
)
def test_an_unexpected_error_fails_the_job(api, monkeypatch, error, code):
    def broken(*_):
        raise error

    path = post(api)
    monkeypatch.setattr(SimulationStudy, "reduce", broken)
    run_all(api)
    job = api.read(path)
    assert (job["status"], job["error"]["code"]) == ("failed", code)
    assert "secret" not in job["error"]["message"]


def test_a_commit_that_the_database_refuses_is_tried_again(api, monkeypatch):
    expected, path, count_block, outcomes = result_of(api), post(api), jobs.count_block, random.Random(3)

    def sometimes_full(connection, job_id):
        done = count_block(connection, job_id)
        if outcomes.random() < 0.6:
            raise sa.exc.OperationalError("UPDATE", {}, OSError("database or disk is full"))
        return done

    monkeypatch.setattr(jobs, "count_block", sometimes_full)
    monkeypatch.setattr(patience, "_FIRST_PAUSE_SECONDS", 0.0)
    run_all(api)
    assert api.read(f"{path}/result") == expected


def test_a_job_that_another_release_split_is_not_mixed_with_this_ones_blocks(api, monkeypatch):
    path = post(api)
    monkeypatch.setattr("smilecraft.backtests.simulation.study.PATHS_PER_BLOCK", 100)
    run_all(api)
    assert api.read(path)["error"]["code"] == "other_release"


def test_a_worker_is_taken_for_dead_only_once_its_heartbeat_stops(api):
    post(api)
    set_in_queue(api, "status = 'PENDING', executor_id = 'busy'")
    recovered = []
    busy, idle = watch_of(api, recovered.extend), watch_of(api, recovered.extend)
    for _ in range(3 * SILENT_ROUNDS):
        busy.make_round(open_blocks(api)[0])
        idle.make_round(None)
    for _ in range(SILENT_ROUNDS - 1):
        idle.make_round(None)
    assert recovered == []
    idle.make_round(None)
    assert recovered == ["busy"]


def test_a_block_that_keeps_killing_workers_fails_its_job(api):
    path = post(api)
    set_in_queue(api, "status = 'MAX_RECOVERY_ATTEMPTS_EXCEEDED'")
    watch_of(api, pytest.fail).make_round(None)
    assert api.read(path)["error"]["code"] == "worker_lost"


def test_a_stored_block_that_the_queue_failed_to_record_does_not_fail_its_job(api):
    path = post(api)
    set_in_queue(api, "status = 'ERROR'")
    run(api, *open_blocks(api))
    watch_of(api, pytest.fail).make_round(None)
    assert api.read(path)["status"] == "running"
    assert queue_records(api.app.state.service.database, "status") == [("ENQUEUED",)] * len(open_blocks(api))


def test_the_queue_keeps_no_record_of_a_finished_block(start_api, database_url):
    api = start_api(database_url)
    database = api.app.state.service.database
    post(api)
    set_in_queue(api, "status = 'SUCCESS'")
    waiting = api.read(post(api))["id"]
    watch_of(api, pytest.fail).make_round(None)
    with database.reading() as connection:
        inputs = connection.exec_driver_sql(
            f"SELECT workflow_uuid FROM {queue_table(database, 'workflow_input')}"
        )
        assert inputs.all() == queue_records(database) == [(f"{waiting}.0.0",)]


def test_no_round_of_silence_passes_while_a_long_write_holds_up_the_heartbeats(api):
    post(api)
    set_in_queue(api, "status = 'PENDING', executor_id = 'busy'")
    idle = watch_of(api, pytest.fail)
    with ThreadPoolExecutor(1) as pool:
        with api.app.state.service.database.writing():
            listening = pool.submit(idle.make_round, None)
            assert not wait([listening], timeout=0.2).done
        listening.result()
