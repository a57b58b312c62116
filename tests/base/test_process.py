import signal
import time

import pytest

from hsmsfuse.base.process import stops_unwind


def test_a_stop_that_python_drops_comes_again_and_then_lets_the_cleaning_finish():
    class Dropper:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    steps, before = [], signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), stops_unwind():
        try:
            Dropper()
            time.sleep(60)
        finally:
            signal.raise_signal(signal.SIGTERM)
            time.sleep(0.15)
            steps.append("cleaned")
    assert steps == ["cleaned"] and signal.getsignal(signal.SIGTERM) == before
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
