"""A Debian machine under its own systemd: booted in a temporary folder, with a network of its own."""

import contextlib
import signal
import subprocess
import tempfile
from pathlib import Path

from tests.deploy.real.tools import debian, run, wheels
from tests.support.kafka import tied, wait_for

OFFLINE_PIP = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/wheels", "PIP_COMPILE": "0"}
ENVIRONMENT = {
    "PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    "HOME": "/root",
    "DEBIAN_FRONTEND": "noninteractive",
    **OFFLINE_PIP,
}


class Machine:
    def __init__(self, root, init):
        self.root, self._init = root, init

    def sh(self, script, passes=True):
        """Run a script as root, in the repository."""
        enter = ["nsenter", f"--target={self._init}", "-m", "-u", "-i", "-n", "-p", "-r", "-w"]
        return run(*enter, "sh", "-ec", f"cd /root\n{script}", passes=passes, env=ENVIRONMENT)

    def wait(self, script, text, timeout=120):
        """Until the script prints the text."""
        with contextlib.suppress(AssertionError, TimeoutError):
            wait_for(lambda: text in self.sh(script, passes=None), text, timeout, pause=1)
        printed = self.sh(script, passes=None)
        assert text in printed, printed + self.sh("journalctl -u spcmon -n 30")
        return printed

    @contextlib.contextmanager
    def reaching(self, address):
        """Make a loopback address of this machine answer on that one too, through a Unix socket."""
        port = address.split(":")[1]
        listen = f"TCP-LISTEN:{port},bind=127.0.0.1,reuseaddr,fork"
        relay = ["socat", f"UNIX-LISTEN:{self.root}/relay-{port},fork", f"TCP:{address}"]
        with subprocess.Popen(tied(relay)) as process:
            try:
                self.sh(f"systemd-run socat {listen} UNIX-CONNECT:/relay-{port}")
                yield
            finally:
                process.terminate()


@contextlib.contextmanager
def booted():
    with tempfile.TemporaryDirectory(prefix="spcmon-systemd-") as folder, _without_new_cgroups():
        root = Path(folder, "root")
        run("cp", "--archive", debian(), root)
        flags = ["--boot", "--register=no", "--keep-unit", "--private-network", "--link-journal=no"]
        flags += ["--resolv-conf=off", "--console=read-only", f"--bind-ro={wheels()}:/wheels"]
        command = ["unshare", "--mount", "--propagation=private", "sh", "-ec"]
        command += ['mount -t tmpfs tmpfs /run; exec "$@"', "sh", "systemd-nspawn", "-D", root, *flags]
        with (console := Path(folder, "console")).open("wb") as output:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

        def init():
            assert process.poll() is None, console.read_text()
            found = run("ps", "--ppid", process.pid, "-o", "pid=,comm=", passes=None).split()
            return found[0] if found[1:] == ["systemd"] else None

        try:
            machine = Machine(root, wait_for(init, "systemd"))
            machine.wait("systemctl is-active multi-user.target | sed s/^/=/", "=active")
            yield machine
        finally:
            process.send_signal(signal.SIGTERM)  # shuts the machine down
            process.wait()


@contextlib.contextmanager
def _without_new_cgroups():
    """systemd-nspawn leaves its two control groups behind, empty."""

    def groups():
        return {path for name in ("payload", "supervisor") for path in Path("/sys/fs/cgroup").rglob(name)}

    before = groups()
    try:
        yield
    finally:
        for group in groups() - before:
            run("find", group, "-depth", "-type", "d", "-delete", passes=None)
