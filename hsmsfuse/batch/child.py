"""A worker process, as its parent sees it."""

import json
import pickle
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, suppress

from hsmsfuse.base.process import python_command
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.state import Outcome

Order = tuple[Job, int | None, int | None, bool]  # with its workers and memory, and whether to wait for its lock
_SMALL_SCENE = 15  # seconds; after a longer one, a fresh process costs little and gives back all the memory


class Child:
    """One process fuses small scenes one after another, so that they do not each pay for its start."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._resources, self._lock, self._stopped = ExitStack(), threading.Lock(), False

    def run(self, order: Order) -> Outcome | None:
        """None if another run is at this scene."""
        start = time.perf_counter()
        with self._lock:
            if self._stopped:
                return None
            process = self._process = self._process or self._start()
            assert process.stdin is not None and process.stdout is not None
        with suppress(OSError, ValueError):
            process.stdin.write(pickle.dumps(order))
            process.stdin.flush()
        answer = process.stdout.readline()
        try:
            fields = json.loads(answer)
            outcome = fields and Outcome(**fields)
        except ValueError:
            outcome = Outcome(order[0].name, self._ending(process.wait()), True, time.perf_counter() - start)
        if (outcome and outcome.error) or time.perf_counter() - start > _SMALL_SCENE:
            self.close()
        return outcome

    def stop(self) -> None:
        """From any thread. The worker cleans up and ends once its stdin is closed, as it does if we are killed."""
        with self._lock, suppress(OSError):
            self._stopped = True
            if self._process and self._process.stdin:
                self._process.stdin.close()

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._process = None
            self._resources.close()

    def _start(self) -> subprocess.Popen[bytes]:
        self._log = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command, pipe = [*python_command(), "-P", "-m", "hsmsfuse.batch.worker"], subprocess.PIPE
        return self._resources.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=self._log))

    def _ending(self, code: int) -> str:
        self._log.seek(max(self._log.seek(0, 2) - 2000, 0))
        last = "".join(self._log.read().decode(errors="replace").strip().splitlines()[-1:])
        ending = f"died of signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"ended with exit code {code}"
        return f"Its worker {ending}. {last}".strip()
