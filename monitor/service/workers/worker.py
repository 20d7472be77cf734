"""The process behind `pool.FitPool`. It ends when its input does, so it cannot outlive the daemon."""

import os
import pickle
import queue
import signal
import sys
import threading
import warnings


def _listen(requests: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _answer(request: bytes) -> bytes:
    try:
        function, args, kwargs = pickle.loads(request)
        return pickle.dumps((False, function(*args, **kwargs)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        return pickle.dumps((True, error))


def main() -> None:
    if hasattr(signal, "SIGHUP"):  # Windows has neither
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        os.nice(5)  # scoring comes first
    warnings.simplefilter("ignore")  # what matters in a fit is in its findings
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a library's print cannot garble an answer
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        pickle.dump(_answer(requests.get()), answers)
        answers.flush()


if __name__ == "__main__":
    main()
