import contextlib
import gzip
import json
import re
import select
import socket
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from email.utils import parsedate_to_datetime

import pytest

from spcmon.monitor.core.errors import InputError
from spcmon.monitor.report import StatusPage
from spcmon.monitor.service.health import DaemonHealth
from spcmon.monitor.service.http import server as http_server
from spcmon.monitor.service.http.routes import MAX_WAITING, THREADS, serve
from spcmon.monitor.service.http.server import split_address
from spcmon.monitor.service.metrics import scrape as scraping
from tests.monitor.service.metrics.snapshots import Scrape, eventful_registry, get, registry_of, snapshot
from tests.support.kafka import wait_for

ANY_PORT = "127.0.0.1:0"


@pytest.fixture(scope="module")
def address():
    with serve(ANY_PORT, eventful_registry()) as server:
        yield server.address


def connect(address, request=b""):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.settimeout(60)
    client.connect(split_address(address))
    client.sendall(request)
    return client


def read_all(client):
    with client, client.makefile("rb") as file, contextlib.suppress(ConnectionResetError):
        return file.read()
    return b""


def test_promtool_accepts_a_live_scrape(address):
    response = get(address, "/metrics?anything=1")
    assert response.headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
    Scrape(response.body).lint()


@pytest.mark.parametrize(
    ("accepts", "packed"), [("br, gzip", True), ("gzip;q=0.5", True), ("gzip;q=0", False)]
)
def test_gzip_is_for_those_who_ask(address, accepts, packed):
    response = get(address, "/metrics", headers={"Accept-Encoding": accepts})
    assert (response.headers["Content-Encoding"] == "gzip") == packed
    assert Scrape(gzip.decompress(response.body) if packed else response.body).find("alarm_active")


def test_the_status_page_has_security_headers(address):
    response = get(address, "/")
    assert response.status == 200
    assert response.headers["Content-Type"].startswith("text/html")
    assert "script-src 'self';" in response.headers["Content-Security-Policy"]
    assert response.headers["X-Content-Type-Options"] == "nosniff"
    assert get(address, "/no/such/page").status == 404


def test_the_page_gets_its_resources_and_the_alerts_idea_of_silence(address):
    links = re.findall(r'(?:src|href)="(assets/[^"]+)"', get(address, "/").body.decode())
    assert {get(address, f"/{link}", headers={"Accept-Encoding": "gzip"}).status for link in links} == {200}
    status = json.loads(get(address, "/status.json?state=silent").body)
    assert [entry["stream"] for entry in status["streams"]] == ["r2"]
    assert "reactor.json: damaged" in status["problems"][0]


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_nothing_can_be_written(address, method):
    response = get(address, "/metrics", method=method, data=b"x" * 200_000)
    assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")


def status_for(address, host):
    return get(address, "/metrics", headers={"Host": host}).status


def test_on_loopback_a_name_that_could_be_rebound_is_refused(address):
    for host in ("localhost", "LocalHost.:9750", "127.0.0.1:9750", "[::1]:9750", "192.0.2.7"):
        assert status_for(address, host) == 200, host
    for host in ("other.example", "other.example:9750", "localhost.other.example", "127.0.0.1.other.example"):
        assert status_for(address, host) == 421, host
    assert b"allowed_hosts" in get(address, "/", headers={"Host": "other.example"}).body


@pytest.mark.parametrize(("allowed", "statuses"), [(["Monitor.example"], [200, 421]), (["*"], [200, 200])])
def test_further_names_can_be_allowed(allowed, statuses):
    with serve(ANY_PORT, registry_of(), allowed_hosts=allowed) as server:
        assert [status_for(server.address, host) for host in ("monitor.example:80", "b.example")] == statuses


@pytest.mark.parametrize(
    ("ipv6", "asked"), [(True, (("::", 9750), True)), (False, (("0.0.0.0", 9750), None))]
)
def test_every_interface_means_both_families_and_any_name(monkeypatch, ipv6, asked):
    """The socket that it gets is on loopback all the same."""
    create, calls = socket.create_server, []

    class Everywhere(socket.socket):
        def getsockname(self):
            return "0.0.0.0", super().getsockname()[1]

    def on_loopback(address, **options):
        calls.append((address, options.get("dualstack_ipv6")))
        return Everywhere(fileno=create(("127.0.0.1", 0)).detach())

    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: ipv6)
    monkeypatch.setattr(socket, "create_server", on_loopback)
    with serve(":9750", registry_of()) as server:
        assert status_for(server.address.replace("0.0.0.0", "127.0.0.1"), "spcmon.monitoring.svc") == 200
    assert calls == [asked]


def test_every_response_is_dated(address):
    for path in ("/healthz", "/no/such/page"):
        assert parsedate_to_datetime(get(address, path).headers["Date"]).tzname() == "UTC"


def test_head_has_no_body(address):
    reply = read_all(connect(address, b"HEAD /healthz HTTP/1.0\r\n\r\n"))
    assert reply.startswith(b"HTTP/1.0 200 OK\r\n")
    assert reply.endswith(b"\r\n\r\n")
    assert b"Content-Length: 3\r\n" in reply


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"\xff\x00 hello\r\n\r\n", b"400"),
        (b"GET /a b HTTP/1.1\r\n\r\n", b"400"),
        (b"GET /".ljust(2**15, b"a"), b"431"),
    ],
    ids=["not HTTP", "bad address", "too long"],
)
def test_a_bad_request_is_refused(address, request_, status):
    assert read_all(connect(address, request_)).split()[1] == status


def test_liveness_follows_the_loop_and_readiness_the_broker():
    now = [0.0]
    health = DaemonHealth(60, monotonic=lambda: now[0])
    with serve(ANY_PORT, registry_of(health=health)) as server:

        def probes():
            return [get(server.address, path).status for path in ("/healthz", "/readyz")]

        assert probes() == [200, 503]
        health.ready = True
        assert probes() == [200, 200]
        health.broker_reachable = False
        assert probes() == [200, 503]
        assert b"broker is unreachable" in get(server.address, "/readyz").body
        health.broker_reachable, now[0] = True, 61.0
        assert probes() == [503, 503]
        assert b"no progress for 61 seconds" in get(server.address, "/healthz").body
        health.progress()
        assert probes() == [200, 200]


def test_idle_clients_take_no_threads_and_make_way_for_a_probe(monkeypatch):
    monkeypatch.setattr(http_server, "MAX_CONNECTIONS", 20)
    monkeypatch.setattr(http_server, "IDLE_SECONDS", 600)
    with serve(ANY_PORT, registry_of()) as server:
        threads = set(threading.enumerate())
        with contextlib.ExitStack() as stack:
            idle = [stack.enter_context(connect(server.address, b"GET /met")) for _ in range(60)]
            assert get(server.address, "/healthz").status == 200
            assert set(threading.enumerate()) <= threads
            assert read_all(idle[0]) == b""


def test_a_client_that_never_finishes_its_request_is_dropped(monkeypatch):
    monkeypatch.setattr(http_server, "IDLE_SECONDS", 0)
    with serve(ANY_PORT, registry_of()) as server:
        assert read_all(connect(server.address, b"GET /")) == b""


def test_clients_that_do_not_read_hold_bounded_memory_and_not_the_lock(monkeypatch):
    size = 16 * 2**20  # more than the kernel buffers
    monkeypatch.setattr(scraping, "scrape", lambda registry: bytes(size))
    registry = registry_of()
    monkeypatch.setattr(http_server, "MAX_UNSENT_BYTES", size)
    with serve(ANY_PORT, registry) as server:
        slow = []
        for _ in range(3):
            slow.append(connect(server.address, b"GET /metrics HTTP/1.0\r\n\r\n"))
            assert slow[-1].recv(1) == b"H"
            time.sleep(0.5)  # until its buffers are full, so that it is idle before the next one comes
        assert registry.lock.acquire(blocking=False)
        assert get(server.address, "/healthz").status == 200
        assert [len(read_all(client)) > size for client in slow] == [False, True, True]


def test_scrapes_that_wait_share_one_fresh_copy_and_probes_do_not_wait(monkeypatch):
    builds, go_on = [], threading.Event()

    def scrape(registry):
        builds.append(None)
        go_on.wait(60)
        return str(len(builds)).encode()

    monkeypatch.setattr(scraping, "scrape", scrape)
    with serve(ANY_PORT, registry_of(snapshot(["a"]))) as server, ThreadPoolExecutor(1) as pool:
        first = pool.submit(get, server.address, "/metrics")
        wait_for(lambda: builds)
        later = [connect(server.address, b"GET /metrics HTTP/1.0\r\n\r\n") for _ in range(10)]
        assert get(server.address, "/healthz").status == 200
        go_on.set()
        assert first.result().body == b"1"
        assert [read_all(client)[-1:] for client in later] == [b"2"] * 10


def test_probes_are_answered_while_more_scrapes_and_pages_hang_than_there_are_threads(monkeypatch):
    go_on = threading.Event()
    monkeypatch.setattr(scraping, "scrape", lambda registry: b"%d" % go_on.wait(60))
    monkeypatch.setattr(StatusPage, "respond", lambda *_: ("text/plain", b"%d" % go_on.wait(60)))
    with serve(ANY_PORT, registry_of()) as server:
        requests = [b"GET /metrics HTTP/1.0\r\n\r\n", b"GET / HTTP/1.0\r\n\r\n"] * THREADS
        clients = [connect(server.address, request) for request in requests]
        refused = len(clients) - 2 * MAX_WAITING
        wait_for(lambda: len(select.select(clients, [], [], 0)[0]) == refused)
        assert get(server.address, "/healthz").status == 200
        go_on.set()
        statuses = Counter(read_all(client).split()[1] for client in clients)
        assert statuses == {b"200": 2 * MAX_WAITING, b"503": refused}


def test_a_large_response_needs_no_writable_folder(monkeypatch):
    monkeypatch.setattr(scraping, "scrape", lambda registry: bytes(2**24))
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    with serve(ANY_PORT, registry_of()) as server:
        assert len(get(server.address, "/metrics").body) == 2**24


def test_a_failing_handler_is_a_500_and_the_server_goes_on(monkeypatch):
    with serve(ANY_PORT, registry_of()) as server:
        with monkeypatch.context() as patch:
            patch.setattr(scraping, "scrape", lambda registry: 1 / 0)
            response = get(server.address, "/metrics")
        assert (response.status, response.body) == (500, b"Internal Server Error\n")
        assert get(server.address, "/metrics").status == 200


def test_a_busy_port_is_a_clear_error(address):
    with (
        pytest.raises(InputError, match=f"{address}: the port is already in use"),
        serve(address, registry_of()),
    ):
        pass


def test_the_port_is_free_at_once_even_with_a_client_connected():
    with serve(ANY_PORT, registry_of()) as server:
        client = connect(server.address)
        get(server.address, "/healthz")
    with client, serve(server.address, registry_of()) as again:
        assert get(again.address, "/healthz").status == 200


@pytest.mark.parametrize(
    ("listen", "expected"),
    [("localhost:80", ("localhost", 80)), ("[::1]:9750", ("::1", 9750)), (":9750", ("0.0.0.0", 9750))],
)
def test_addresses(listen, expected):
    assert split_address(listen) == expected


@pytest.mark.parametrize(
    "listen", ["9750", "localhost", "localhost:70000", "http://a:1", "::1:80", "a:-1", ""]
)
def test_malformed_addresses(listen):
    with pytest.raises(InputError, match="HOST:PORT"):
        split_address(listen)
