"""The read-only HTTP side: /metrics, /healthz, /readyz, and the status page at /."""

import contextlib
import gzip
import io
import ipaddress
import re
import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from functools import cached_property, lru_cache, partial
from http import HTTPStatus
from typing import TYPE_CHECKING, NamedTuple, Self
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import structlog

from ..engine_registry import EngineRegistry
from ..metrics import scrape
from .server import bind, serving, split_address

if TYPE_CHECKING:
    from ...report import StatusPage

# Scrapes that may wait for their turn, and as many pages. Each holds a thread, and the probes get the rest.
MAX_WAITING = 16
THREADS = 2 * MAX_WAITING + 8

# Scripts come from this server alone. The plotting library styles its elements inline.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Allow": "GET, HEAD",
}
_ACCEPTS_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?![.\d]*[1-9]))", re.I)


class Listening(NamedTuple):
    address: str


@contextlib.contextmanager
def serve(
    listen: str, registry: EngineRegistry, *, allowed_hosts: Collection[str] = ()
) -> Iterator[Listening]:
    """Serve a registry on `host:port` until the block ends. Port 0 takes a free one: see `.address`.

    Raises `InputError` if the address is malformed or taken.
    """
    listener = bind(listen)
    host, port = listener.getsockname()[:2]
    # A web page can point its own name at this machine, and then read the answers (DNS rebinding). On
    # loopback all rightful names are known. Elsewhere they are known only if the settings list them.
    any_name = "*" in allowed_hosts or not (allowed_hosts or ipaddress.ip_address(host).is_loopback)
    names = None if any_name else {"localhost", *map(_plain_host, (split_address(listen)[0], *allowed_hosts))}
    with serving(listener, Routes(registry, names), THREADS):
        yield Listening(f"[{host}]:{port}" if ":" in host else f"{host}:{port}")


class HttpResponse(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes
    gzip: bool = False

    @classmethod
    def plain(cls, status: HTTPStatus, text: str = "") -> Self:
        body = f"{text or status.phrase}\n".encode(errors="replace")
        return cls(status, "text/plain; charset=utf-8", body)


class ResponseQueue:
    """Builds responses one at a time, and refuses a request when too many wait.

    Requests for the same thing share a build that began after they came. A rest as long as the last build
    comes before the next, so that a flood of requests leaves the interpreter to the scoring loop.
    """

    def __init__(self) -> None:
        self._places, self._turn = threading.Semaphore(MAX_WAITING), threading.Lock()
        self._waiting: dict[Hashable, list[HttpResponse]] = {}
        """For each build that has not begun, the list that will hold its response."""
        self._rested_at = 0.0

    def respond(self, key: Hashable, build: Callable[[], HttpResponse]) -> HttpResponse:
        if not self._places.acquire(blocking=False):
            return HttpResponse.plain(HTTPStatus.SERVICE_UNAVAILABLE, "Too many requests are waiting.")
        try:
            shared = self._waiting.setdefault(key, [])
            with self._turn:
                if not shared:
                    time.sleep(max(0.0, self._rested_at - time.monotonic()))
                    self._waiting.pop(key, None)
                    began = time.thread_time()
                    shared.append(build())
                    self._rested_at = time.monotonic() + min(time.thread_time() - began, 1.0)
            return shared[0]
        finally:
            self._places.release()


class Routes:
    """The WSGI application. It answers to addresses and to `host_names`, or to any name if that is None."""

    def __init__(self, registry: EngineRegistry, host_names: Collection[str] | None) -> None:
        self._registry, self._host_names = registry, host_names
        self._scrapes, self._pages = ResponseQueue(), ResponseQueue()

    def __call__(self, request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        try:
            response = self._respond(request)
        except Exception:
            structlog.get_logger().exception("request failed", path=request["PATH_INFO"][:200])
            response = HttpResponse.plain(HTTPStatus.INTERNAL_SERVER_ERROR)
        headers = {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            **HEADERS,
        }
        if response.gzip:
            headers["Content-Encoding"] = "gzip"
        start_response(f"{response.status.value} {response.status.phrase}", list(headers.items()))
        # Given as a file, a body is neither copied nor spooled to disk, and a slow reader holds no thread.
        body: Iterable[bytes] = request["wsgi.file_wrapper"](io.BytesIO(response.body))
        return [] if request["REQUEST_METHOD"] == "HEAD" else body

    def _respond(self, request: WSGIEnvironment) -> HttpResponse:
        if not self._answers_to(request.get("HTTP_HOST", "localhost")):  # a browser always names a host
            text = "This server does not answer to that name. Add it to allowed_hosts under [http]."
            return HttpResponse.plain(HTTPStatus.MISDIRECTED_REQUEST, text)
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return HttpResponse.plain(HTTPStatus.METHOD_NOT_ALLOWED)
        # WSGI gives the bytes of both as Latin-1.
        path, query = (
            request[name].encode("latin-1").decode(errors="replace") for name in ("PATH_INFO", "QUERY_STRING")
        )
        compress = bool(_ACCEPTS_GZIP.search(request.get("HTTP_ACCEPT_ENCODING", "")))
        match path:
            case "/healthz":
                return self._probe(self._registry.health.live)
            case "/readyz":
                return self._probe(self._registry.health.serving)
            case "/metrics":
                return self._scrapes.respond(compress, partial(self._metrics, compress))
        return self._pages.respond((path, query, compress), partial(self._page, path, query, compress))

    def _answers_to(self, host_header: str) -> bool:
        host = _plain_host(re.sub(r":\d*$", "", host_header))
        with contextlib.suppress(ValueError):
            return bool(ipaddress.ip_address(host))
        return self._host_names is None or host in self._host_names

    def _probe(self, passes: bool) -> HttpResponse:
        if passes:
            return HttpResponse.plain(HTTPStatus.OK, "ok")
        return HttpResponse.plain(HTTPStatus.SERVICE_UNAVAILABLE, "\n".join(self._registry.problems()))

    def _metrics(self, compress: bool) -> HttpResponse:
        body = scrape.scrape(self._registry)
        return HttpResponse(HTTPStatus.OK, scrape.CONTENT_TYPE, _gzip(body) if compress else body, compress)

    def _page(self, path: str, query: str, compress: bool) -> HttpResponse:
        found = self._status_page.respond(path, dict(parse_qsl(query, keep_blank_values=True)))
        if not found:
            return HttpResponse.plain(HTTPStatus.NOT_FOUND)
        content_type, body = found
        if compress:
            body = _gzip_asset(body) if path.startswith("/assets/") else _gzip(body)
        return HttpResponse(HTTPStatus.OK, content_type, body, compress)

    @cached_property
    def _status_page(self) -> "StatusPage":
        from ...report import StatusPage

        health = self._registry.health
        return StatusPage(
            self._registry,
            silent_after=self._silent_after,
            clock=health.clock,
            accept_flag=health.accept_flag,
            unknown_tags=health.unknown_tags.copy,
        )

    def _silent_after(self, chart: str) -> float | None:
        return next((info.silent_after for info in self._registry.health.charts if info.name == chart), None)


def _plain_host(host: str) -> str:
    return host.lower().strip("[]").removesuffix(".")


_gzip = partial(gzip.compress, compresslevel=1)
_gzip_asset = lru_cache(maxsize=16)(_gzip)  # they never change, and one is megabytes
