"""The manual's own commands, on a fresh Debian under a real systemd, with a real broker."""

import shutil

import pytest

from tests.deploy.real.machine import booted
from tests.deploy.real.tools import copy_of_the_repository, manual
from tests.support.kafka import running_broker

STATUS = "systemctl show --property StatusText spcmon"
PASSWORD = "made-up"
PAGER = """
from http.server import BaseHTTPRequestHandler, HTTPServer

class Pager(BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.rfile.read(int(self.headers["Content-Length"])).decode(), flush=True)
        self.send_response(200)
        self.end_headers()

HTTPServer(("127.0.0.1", 5001), Pager).serve_forever()
"""


@pytest.fixture(scope="module")
def kafka():
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_spcmon="{PASSWORD}";'
    properties = {
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": login,
    }
    with running_broker(listeners=["SASL_PLAINTEXT"], properties=properties) as broker:
        broker.create_topic("plant.reactor")
        yield broker


@pytest.fixture(scope="module")
def machine(kafka, models):
    """After the first four steps."""
    install, configure, start, alerts, _ = manual("Ten minutes with systemd")
    with booted() as machine, machine.reaching(kafka.address):
        home = copy_of_the_repository(machine.root / "root")
        shutil.copy(models / "reactor.json", home)
        shutil.copy(models / "reactor_fault.csv", home / "fault.csv")
        (home / "pager.py").write_text(PAGER)
        machine.sh("systemd-run --unit pager python3 /root/pager.py")
        machine.sh(f"sed -i s/localhost:9092/{kafka.address}/ deploy/systemd/spcmon.toml")
        machine.sh(install)
        assert "is OK" in machine.sh(configure)
        assert machine.sh(start).endswith("ok\n")
        machine.sh(alerts)
        yield machine


def test_the_drill_pages_and_the_command_in_the_page_works(machine):
    machine.sh(manual("Ten minutes with systemd")[-1])
    page = machine.wait("journalctl -u pager -o cat", "reactor/drill is out of control")
    command = "spcmon accept" + page.split("run: spcmon accept")[1].split('"')[0]
    machine.sh(command)
    machine.wait("curl -s http://127.0.0.1:9750/metrics | grep ^spcmon_acceptances", '"drill"} 1')


def test_numba_fills_its_cache_under_the_sandbox(machine):
    assert machine.sh("find /var/cache/private/spcmon -name '*.nbc'")
    process = "/proc/$(systemctl show --property MainPID --value spcmon)"
    assert "Seccomp:\t2" in machine.sh(f"cat {process}/status")
    assert machine.sh(f"grep ' / ' {process}/mounts | tail -1").split()[3].startswith("ro")


def test_nothing_listens_beyond_loopback(machine):
    machine.wait("curl -s http://127.0.0.1:9090/-/ready", "Ready")
    sockets = [line.split() for line in machine.sh("cat /proc/net/tcp /proc/net/tcp6").splitlines()]
    listening = [fields[1].split(":") for fields in sockets if fields[3] == "0A"]
    assert {int(port, 16) for _, port in listening} >= {9090, 9093, 9750}
    assert {address for address, _ in listening} == {"0100007F"}


@pytest.mark.parametrize(
    ("harm", "cause"), [("echo broken >", "not JSON"), ("chmod 600", "Permission denied")]
)
def test_a_reload_with_a_bad_model_fails_and_says_why(machine, harm, cause):
    machine.sh(f"{harm} /etc/spcmon/reactor.json")
    machine.sh("systemctl reload spcmon", passes=False)
    assert "reload failed" in machine.wait(STATUS, cause)
    machine.sh("install -m 644 reactor.json /etc/spcmon/; systemctl reload spcmon")
    machine.wait(STATUS, "=Scoring\n")


def test_a_password_is_given_as_the_manual_says(machine, kafka):
    address = kafka.addresses["SASL_PLAINTEXT"]
    machine.sh(
        f"echo {PASSWORD} > password\n"
        f"sed -i 's/{kafka.address}/{address}/; s/^#s/s/' /etc/spcmon/spcmon.toml\n"
        "sed -i 's/SASL_SSL/SASL_PLAINTEXT/; s/SCRAM-SHA-512/PLAIN/' /etc/spcmon/spcmon.toml"
    )
    with machine.reaching(address):
        machine.sh(*manual("Passwords and keys"))
        machine.wait(STATUS, "=Scoring\n")
        machine.sh("systemctl reload spcmon")
    machine.sh("install -m 644 deploy/systemd/spcmon.toml /etc/spcmon/")


def test_the_watchdog_logs_the_stacks_and_restarts_the_daemon(machine):
    machine.sh(
        "sed -i s/WatchdogSec=120/WatchdogSec=15/ /etc/systemd/system/spcmon.service\n"
        "systemctl daemon-reload; systemctl restart spcmon\n"
        "systemctl kill --kill-whom main --signal STOP spcmon"
    )
    assert "service/daemon.py" in machine.wait("journalctl -u spcmon", "Failed with result 'watchdog'")
    machine.wait("curl -s http://127.0.0.1:9750/healthz", "ok")
    assert machine.sh("systemctl stop spcmon; systemctl show --property Result spcmon") == "Result=success\n"
