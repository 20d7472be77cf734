"""Worker processes for fits, which would otherwise hold the interpreter from the loop.

The standard pool will not do: it needs a writable /dev/shm, breaks for good when one worker is killed, and
leaves its workers behind when the daemon is. These need only a pair of pipes, which carry pickles.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, ParamSpec, TypeVar

import structlog

from ...core.cores import usable_cores

P = ParamSpec("P")
T = TypeVar("T")
Job = tuple[Future[Any], Callable[..., Any], tuple[Any, ...], dict[str, Any]]

IDLE_SECONDS = 300.0
# A worker has a process group of its own, out of reach of the terminal's Ctrl-C. On Windows that is a flag.
if sys.platform == "win32":
    _CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
else:
    _CREATION_FLAGS = 0

log = structlog.get_logger()


def spare_cores() -> contextlib.AbstractContextManager[Executor | None]:
    """A pool with a worker for each core but the caller's; None where there is no other."""
    cores = usable_cores()
    return FitPool(cores - 1) if cores > 1 else contextlib.nullcontext()


class FitPool(Executor):
    """Starts no process before the first fit, and ends one that has been idle for five minutes."""

    def __init__(self, workers: int = 1, *, idle_seconds: float = IDLE_SECONDS) -> None:
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._workers = [_Worker() for _ in range(workers)]
        self._idle_seconds = idle_seconds
        self._started = self._closed = False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if not self._started:
            self._started = True
            for worker in self._workers:
                threading.Thread(target=self._serve, args=(worker,), name="spcmon-fit", daemon=True).start()
        future: Future[T] = Future()
        self._jobs.put((future, fn, args, kwargs))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Abandon every fit, whatever the arguments say: its stream's next owner starts it again."""
        self._closed = True
        for worker in self._workers:
            self._jobs.put(None)
            worker.end()

    def _serve(self, worker: "_Worker") -> None:
        while not self._closed:
            try:
                job = self._jobs.get(timeout=self._idle_seconds)
            except queue.Empty:
                worker.end()
                continue
            if job and job[0].set_running_or_notify_cancel():
                try:
                    job[0].set_result(self._run(worker, pickle.dumps(job[1:], pickle.HIGHEST_PROTOCOL)))
                except Exception as error:
                    job[0].set_exception(error)
            del job

    def _run(self, worker: "_Worker", request: bytes) -> Any:
        """Raises `BrokenExecutor` if the worker dies. The engine then submits the fit again."""
        try:
            failed, value = pickle.loads(worker.ask(request))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            worker.end()
            if not self._closed:
                log.warning("a fit worker died")
            raise BrokenExecutor("the process died, perhaps for lack of memory") from None
        if failed:
            raise value
        return value


class _Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, request: bytes) -> bytes:
        process = self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            process_group=0,
            creationflags=_CREATION_FLAGS,
        )
        assert process.stdin and process.stdout
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        answer: bytes = pickle.load(process.stdout)
        return answer

    def end(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with contextlib.suppress(OSError), process:  # closes the pipes, and reaps it
                pass
