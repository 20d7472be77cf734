"""The daemon as systemd and Kubernetes run it: unprivileged, on a read-only root, under a watchdog."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
from platformdirs import user_cache_dir

from tests.support.cli import spcmon
from tests.support.daemon import Daemon, settings_for, write_settings
from tests.support.needs import free_port, missing, program
from tests.support.systemd import notify_socket

USER = 10001
READ_ONLY = """
mount --bind "$NUMBA_CACHE_DIR" "$NUMBA_CACHE_DIR"
findmnt -ln -o TARGET | grep -vxF "$NUMBA_CACHE_DIR" | while read -r m; do mount -o remount,bind,ro "$m"; done
exec "$@"
"""


def confined():
    """A command's prefix. The mounts are private copies. The one capability lets the user read Python
    wherever it is installed, and allows no writing."""
    unshare = [program("unshare"), "--mount", "--propagation", "private"]
    if os.geteuid() or subprocess.run([*unshare, "true"], check=False).returncode:
        missing("a mount namespace needs root")
    user = [f"--reuid={USER}", f"--regid={USER}", "--clear-groups", "--no-new-privs", "--pdeathsig=KILL"]
    reading = [f"--{kind}=-all,+dac_read_search" for kind in ("inh-caps", "ambient-caps", "bounding-set")]
    return [*unshare, "sh", "-c", READ_ONLY, "sh", program("setpriv"), *user, *reading]


@pytest.fixture
def etc():
    """A folder that other users may read, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture
def cache(etc):
    """The user's one writable folder, filled already. `make test-deploy` starts from an empty one."""
    filled = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("spcmon", appauthor=False)
    for folder, _, _ in os.walk(shutil.copytree(filled, etc / "cache", symlinks=True)):
        os.chown(folder, USER if os.geteuid() == 0 else -1, -1)
    return str(etc / "cache")


def test_it_scores_and_fits_as_a_non_root_user_with_only_its_cache_writable(broker, models, etc, cache):
    topic = broker.create_topic()
    fixed = {"name": "fixed", "topic": topic, "model": shutil.copy(models / "reactor.json", etc)}
    learning = {"name": "learning", "topic": topic, "learn": 100, "fit": {"kind": "pca", "classic": True}}
    config = write_settings(etc / "spcmon.toml", settings_for(broker.address, fixed, learning))
    with Daemon(config, wrapper=confined(), env={"HOME": "/nonexistent", "NUMBA_CACHE_DIR": cache}) as daemon:
        where = ("--topic", topic, "--bootstrap-servers", broker.address)
        spcmon("send", models / "reactor.json", models / "reactor_fault.csv", *where)
        daemon.wait_total("alarm_active", 2)
        process = Path(f"/proc/{daemon.process.pid}")
        assert re.search(rf"^Uid:(\s+{USER}){{4}}$", (process / "status").read_text(), re.M)
        mounts = {f[4]: f[5] for f in map(str.split, (process / "mountinfo").read_text().splitlines())}
        assert [place for place, options in mounts.items() if not options.startswith("ro")] == [cache]
        assert not daemon.logged("compiling")
        assert [daemon.get(path)[0] for path in ("/", "/status.json", "/readyz")] == [200] * 3
        daemon.stop()


def test_systemd_hears_of_start_reload_and_stop_and_is_pinged_while_kafka_is_down(models, tmp_path):
    chart = {"name": "reactor", "topic": "plant", "model": models / "reactor.json"}
    config = write_settings(tmp_path / "spcmon.toml", settings_for(f"127.0.0.1:{free_port()}", chart))
    with (
        notify_socket() as manager,
        Daemon(config, env={"NOTIFY_SOCKET": manager.path, "WATCHDOG_USEC": "1000000"}) as daemon,
    ):

        def states():
            return [m.split("=")[0] for m in manager.messages() if not m.startswith(("WATCHDOG", "STATUS"))]

        daemon.wait(lambda: states() == ["READY"], "READY")
        pings = manager.messages().count("WATCHDOG=1")
        daemon.wait(lambda: manager.messages().count("WATCHDOG=1") >= pings + 3, "pings")
        assert [daemon.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait(lambda: states() == ["READY", "RELOADING", "READY"], "the reload")
        daemon.stop()
        assert states()[-1] == "STOPPING"
