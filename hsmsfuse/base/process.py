"""Settings for a process that is ours alone, as the command's is. The library leaves them be."""

import os
import signal
from typing import Any


def prepare_process() -> Any:
    """Call before numpy is imported. Makes SIGTERM unwind like Ctrl-C, and returns its earlier handler."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # or each BLAS starts a thread for every core
        os.environ[name] = "1"
    return signal.signal(signal.SIGTERM, signal.default_int_handler)
