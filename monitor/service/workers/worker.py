"""The process behind `pool.FitPool`. It ends when its input does, so it cannot outlive the daemon."""

import os
import pickle
import queue
import signal
import threading
import warnings
from typing import BinaryIO

from spcmon._allocator import reuse_freed_memory


def _listen(pipe: BinaryIO, requests: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _answer(request: bytes) -> bytes:
    try:
        function, args, kwargs = pickle.loads(request)
        return pickle.dumps((False, function(*args, **kwargs)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        return pickle.dumps((True, error))


def main() -> None:
    reuse_freed_memory()
    if hasattr(signal, "SIGHUP"):  # Windows has neither
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        os.nice(5)  # scoring comes first
    warnings.simplefilter("ignore")  # what matters in a fit is in its findings
    # The pipes leave the standard streams, so that no library can print into one, or block on the other.
    pipe, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    while True:
        pickle.dump(_answer(requests.get()), answers)
        answers.flush()


if __name__ == "__main__":
    main()
