"""The Dockerfile, built by Buildah on a minimal Debian in place of Python's image."""

import json
import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.deploy.files import DEPLOY
from tests.deploy.real.machine import OFFLINE_PIP
from tests.deploy.real.tools import APT_INSTALL, debian, manual, run, wheels
from tests.support.needs import ROOT

READ_ONLY_ROOT = """
ip link set lo up
mount --bind "$1" "$1"
mount --bind "$2/cache" "$1/var/cache/spcmon"
mount --bind "$2/models" "$1/var/lib/spcmon/models"
mount --bind -o ro "$2/settings" "$1/etc/spcmon"
mount --rbind /dev "$1/dev"
mount -t proc proc "$1/proc"
mount -o remount,bind,ro "$1"
root=$1 user=$3; shift 3
exec chroot --userspec="$user" "$root" env -i "$@"
"""


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """Its files, and its configuration."""
    storage = tmp_path_factory.mktemp("image")

    def buildah(*arguments):
        flags = ["--root", storage / "root", "--runroot", storage / "run", "--log-level=error"]
        flags += ["--storage-driver=overlay", "--storage-opt=overlay.skip_mount_home=true"]
        environment = os.environ | {"BUILDAH_ISOLATION": "chroot", "TMPDIR": str(storage)}
        return run("buildah", *flags, *arguments, env=environment, cwd=ROOT).strip()

    try:
        base = buildah("from", "scratch")
        root = buildah("mount", base)
        run("cp", "--archive", f"{debian()}/.", root)
        run("chroot", root, "sh", "-ec", f"{APT_INSTALL} python3-venv; ln -s python3 /usr/bin/python")
        run("chroot", root, "sh", "-ec", "apt-get clean; rm -r /var/lib/apt/lists /usr/share/doc")
        variables = OFFLINE_PIP | {"PATH": "/usr/sbin:/usr/bin"}
        buildah("config", *(f"--env={name}={value}" for name, value in variables.items()), base)
        (name,) = set(re.findall(r"^FROM (\S+)", (DEPLOY / "Dockerfile").read_text(), re.M))
        buildah("commit", "--rm", base, name)
        build = shlex.split(manual("Kubernetes")[0].splitlines()[0])
        assert build[:2] == ["docker", "build"]
        buildah("build", "--pull-never", "--format=docker", f"--volume={wheels()}:/wheels:ro", *build[2:])
        tag = build[build.index("-t") + 1]
        container = buildah("from", "--pull-never", tag)
        yield Path(buildah("mount", container)), json.loads(buildah("inspect", container))["Docker"]["config"]
    finally:
        buildah("rm", "--all")
        shutil.rmtree(storage)


def test_the_daemon_compiles_and_turns_healthy_on_a_read_only_root(image, models, tmp_path):
    """With the mounts of a pod, and the models put on their volume by the manual's `tar`."""
    root, config = image
    for volume in ("cache", "models", "settings"):
        (tmp_path / volume).mkdir()
        os.chown(tmp_path / volume, 10001, 10001)
    for mount in ("var/lib/spcmon/models", "etc/spcmon"):
        (root / mount).mkdir(parents=True)
    settings = (DEPLOY / "kubernetes/example-volume/spcmon.toml").read_text()
    (tmp_path / "settings/spcmon.toml").write_text(settings.replace("kafka.kafka.svc", "127.0.0.1"))
    (root / "data/models").mkdir()
    shutil.copy(models / "reactor.json", root / "data/models/line%2F1.json")
    shutil.copy(models / "reactor_fault.csv", root / "data")
    copy = re.sub(r"kubectl .* -- ", "", manual("Models on a volume")[0].splitlines()[-1])
    script = f"""
        cd {config["WorkingDir"]}
        if touch written; then exit 1; fi
        {copy}
        {shlex.join(config["Entrypoint"] + config["Cmd"])} &
        until {shlex.join(config["Healthcheck"]["Test"][1:])} 2>/dev/null; do kill -0 $!; sleep 3; done
        kill $!; wait $!
        spcmon replay /var/lib/spcmon/models reactor_fault.csv --key line/1 --json
    """
    isolated = ["unshare", "--mount", "--net", "--pid", "--kill-child", "sh", "-ec", READ_ONLY_ROOT, "sh"]
    printed = run(*isolated, root, tmp_path, config["User"], *config["Env"], "sh", "-ec", script)
    assert re.search(r'"alarms": ?[1-9]', printed), printed
    assert printed.count("Compiling spcmon's loops") == 1
    assert {path.stat().st_uid for path in (tmp_path / "cache").rglob("*.nbc")} == {10001}
