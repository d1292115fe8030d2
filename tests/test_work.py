import threading

import pytest

from smilecraft.work import DEADLINE, Stop, Stopped, checkpoint, stoppable


def test_a_checkpoint_raises_once_stopped_and_only_within_its_context():
    with stoppable(Stop()) as stop:
        checkpoint()
        stop.set("first")
        stop.set("second")
        with pytest.raises(Stopped, match="first"):
            checkpoint()
    checkpoint()


def test_a_deadline_stops_by_itself():
    with stoppable(Stop(seconds=-1)), pytest.raises(Stopped, match=DEADLINE):
        checkpoint()


def test_stopping_one_thread_leaves_another_running():
    passed = []
    with stoppable(Stop(seconds=-1)):
        other = threading.Thread(target=lambda: passed.append(checkpoint() is None))
        other.start()
        other.join()
    assert passed == [True]


def test_a_handler_of_errors_does_not_swallow_it():
    assert not issubclass(Stopped, Exception)
