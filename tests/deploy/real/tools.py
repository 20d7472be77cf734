"""What `make test-deploy` needs, installed once and kept in the user's cache folder."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from platformdirs import user_cache_dir

from tests.support.needs import ROOT

CACHE = Path(user_cache_dir("spcmon-test-deploy", appauthor=False))
PACKAGE_OF = {
    "buildah": "buildah",
    "debootstrap": "debootstrap",
    "ip": "iproute2",
    "java": "default-jre-headless",
    "mvn": "maven",
    "socat": "socat",
    "systemd-nspawn": "systemd-container",
}
APT_INSTALL = "DEBIAN_FRONTEND=noninteractive apt-get install -y -q --no-install-recommends"


def run(*command, passes=True, **options):
    """Returns all that the command printed."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(list(map(str, command)), text=True, check=False, **streams, **options)
    assert passes is None or (done.returncode == 0) == passes, f"{command}\n{done.stdout[-4000:]}"
    return done.stdout


def manual(heading, language="sh"):
    """The blocks of code in a section of the manual's page."""
    section = (ROOT / "docs/deploy.md").read_text().split(f"# {heading}\n")[1].split("\n##")[0]
    blocks = re.findall(rf"^( *)```{language}\n(.*?)^ *```", section, re.M | re.S)
    return [re.sub(f"(?m)^{indent}", "", block) for indent, block in blocks]


def copy_of_the_repository(folder):
    """What git would commit of it."""
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if os.path.lexists(ROOT / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name, follow_symlinks=False)
    return folder


def _cached(name, make):
    """A folder that `make` has filled. One that was left half made is made again."""
    folder, done = CACHE / name, CACHE / f"{name}.done"
    if not done.exists():
        shutil.rmtree(folder, ignore_errors=True)
        CACHE.mkdir(parents=True, exist_ok=True)
        make(folder)
        done.touch()
    return folder


def _bootstrap(folder):
    packages = "systemd,systemd-sysv,dbus,ca-certificates,curl,socat,python3"
    run("debootstrap", "--variant=minbase", f"--include={packages}", "bookworm", folder)
    download = f"{APT_INSTALL} --download-only python3-venv prometheus prometheus-alertmanager"
    run("chroot", folder, "sh", "-ec", f"apt-get update; {download}")


def debian():
    """A minimal Debian 12. The packages that the manual installs are downloaded, as it gets no network."""
    return _cached("debian", _bootstrap)


def wheels():
    """A folder with all that pip needs to install spcmon on that Debian."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    download = [sys.executable, "-m", "pip", "download", "--python-version=3.11", "--only-binary=:all:"]
    download += ["--dest", CACHE / "wheels", "--constraint", ROOT / "constraints.txt", *wanted]
    if "Successfully" not in run(*download, "--no-index", "--find-links", CACHE / "wheels", passes=None):
        run(*download)
    return CACHE / "wheels"


def kubernetes():
    """The folder of its programs."""
    create = ["micromamba", "create", "--yes", "--channel", "conda-forge"]
    packages = ["kubernetes-server", "kubernetes-client", "etcd"]
    return _cached("kubernetes", lambda folder: run(*create, "--prefix", folder, *packages)) / "bin"


if __name__ == "__main__":
    if os.geteuid() or not shutil.which("apt-get") or not shutil.which("micromamba"):
        sys.exit("make test-deploy needs root on Debian or Ubuntu, and micromamba.")
    print(f"Installing what is missing. Downloads are kept in {CACHE}.")
    if lacking := [package for program, package in PACKAGE_OF.items() if not shutil.which(program)]:
        run("sh", "-ec", f"apt-get update; {APT_INSTALL} {' '.join(lacking)}")
    for install in (debian, wheels, kubernetes):
        install()
