"""waitress on a thread of its own, kept open to the probes whatever other clients do."""

import contextlib
import errno
import os
import re
import socket
import threading
from collections.abc import Iterable, Iterator
from typing import Any
from wsgiref.types import WSGIApplication

import waitress  # type: ignore[import-untyped]
from waitress import wasyncore

from ...core.errors import InputError

# Past either limit, the client that has been idle longest is dropped. At its own limit on connections,
# waitress would stop accepting them, and it never drops a client that has stopped reading.
MAX_CONNECTIONS = 256
MAX_UNSENT_BYTES = 64 * 2**20
IDLE_SECONDS = 30


def split_address(listen: str) -> tuple[str, int]:
    """The host and port of `127.0.0.1:9750`, `[::1]:9750`, or `:9750` for every interface."""
    found = re.fullmatch(r"(?:\[([^\]\s]+)\]|([^:\[\]\s/]*)):([0-9]{1,5})", listen)
    if not found or int(found[3]) > 65535:
        raise InputError(f"cannot listen on {listen!r}: write it as HOST:PORT, such as 127.0.0.1:9750")
    return found[1] or found[2] or "0.0.0.0", int(found[3])


def bind(listen: str) -> socket.socket:
    """Raises `InputError` if the address is malformed or taken."""
    host, port = split_address(listen)
    try:
        if (listen.startswith(":") or host == "::") and socket.has_dualstack_ipv6():
            return socket.create_server(
                ("::", port), family=socket.AF_INET6, backlog=512, dualstack_ipv6=True
            )
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        address = socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4]
        return socket.create_server(address, family=family, backlog=512)
    except (socket.gaierror, UnicodeError) as error:
        raise InputError(f"cannot listen on {listen}: the host name is unknown") from error
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        if error.errno == errno.EADDRINUSE:
            cause = "the port is already in use. Stop the program that has it, or choose another port"
        raise InputError(f"cannot listen on {listen}: {cause}") from error


@contextlib.contextmanager
def serving(listener: socket.socket, application: WSGIApplication, threads: int) -> Iterator[None]:
    """Answer requests until the block ends, and then close the socket."""
    sockets: dict[int, Any] = {}
    server = waitress.create_server(
        application,
        sockets,
        sockets=[listener],
        threads=threads,
        ident=None,
        connection_limit=2 * MAX_CONNECTIONS,
        channel_timeout=IDLE_SECONDS,
        cleanup_interval=1,
        max_request_header_size=2**15,
        max_request_body_size=2**18,  # less than waitress would spool to disk
        log_socket_errors=False,
    )
    stopping = threading.Event()

    def loop() -> None:
        while not stopping.is_set():
            wasyncore.loop(timeout=1, use_poll=True, map=sockets, count=1)
            _drop_surplus(server.active_channels.values())

    thread = threading.Thread(target=loop, name="spcmon-http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        server.pull_trigger()
        thread.join()
        for client in list(server.active_channels.values()):
            client.handle_close()
        server.task_dispatcher.shutdown(timeout=1)
        server.close()


def _drop_surplus(clients: Iterable[Any]) -> None:
    """Keep the clients that were active last, until a limit is passed."""
    unsent_bytes = 0
    for rank, client in enumerate(sorted(clients, key=lambda client: -client.last_activity)):
        unsent = client.total_outbufs_len
        if rank >= MAX_CONNECTIONS or (unsent and unsent_bytes > MAX_UNSENT_BYTES):
            client.handle_close()
        else:
            unsent_bytes += unsent
