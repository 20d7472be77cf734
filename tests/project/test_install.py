"""Each way to install, from a repository that holds what git would commit of this one."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.project.demo import running_demo
from tests.project.source import FOLDERS
from tests.support.needs import ROOT, program

pytestmark = [pytest.mark.xdist_group("install"), pytest.mark.timeout(600)]

ENVIRONMENT = {
    name: value for name, value in os.environ.items() if name != "PYTHONPATH" and not name.startswith("GIT_")
} | {"CC": "false", "CXX": "false"}
"""With no compiler, so that neither spcmon nor a dependency can be built from C."""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy(names, origin, folder):
    for name in names:
        if (origin / name).is_dir():
            shutil.copytree(origin / name, folder / name, symlinks=True)
        else:
            shutil.copy(origin / name, folder)


def build_wheel(source, folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", source, cwd=folder)
    return next(folder.glob("*.whl"))


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if ".dist-info/" not in name]
        return sorted((name, archive.read(name)) for name in names)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder, git = tmp_path_factory.mktemp("repository"), program("git")
    files = ["pyproject.toml", "constraints.txt", "README.md", ".gitignore"]
    copy([*FOLDERS, "src", *files], ROOT, folder)
    run(git, "init", cwd=folder)
    run(git, "add", ".", cwd=folder)
    run(git, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "Test", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    return build_wheel(repository, tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """Of one new environment, so that the dependencies are installed once."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "--without-pip", ".", cwd=folder)
    return folder / "bin"


def test_the_wheel_is_pure_python_and_holds_what_git_does(repository, wheel):
    assert wheel.name.endswith("-py3-none-any.whl")
    tracked = run("git", "ls-files", "src", *FOLDERS, cwd=repository).splitlines()
    assert contents(wheel) == sorted(
        ("spcmon/" + name.removeprefix("src/spcmon/"), (repository / name).read_bytes())
        for name in tracked
        if not (repository / name).is_symlink()
    )


def test_what_the_dockerfile_copies_builds_the_same_wheel(repository, wheel, tmp_path):
    lines = re.findall(r"^COPY (?!--from)(.+)", (ROOT / "deploy/Dockerfile").read_text(), re.M)
    (source := tmp_path / "source").mkdir()
    copy([name for line in lines for name in line.split()[:-1]], repository, source)
    assert contents(build_wheel(source, tmp_path)) == contents(wheel)


def test_a_clone_without_links_builds_the_same_wheel(repository, wheel, tmp_path):
    """On Windows, git checks each link out as a small text file."""
    run("git", "clone", "--config", "core.symlinks=false", repository, "clone", cwd=tmp_path)
    assert (tmp_path / "clone/src/spcmon/monitor").is_file()
    assert contents(build_wheel(tmp_path / "clone", tmp_path)) == contents(wheel)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git URL", "editable"])
def test_the_demo_runs_once_installed(way, repository, wheel, scripts, tmp_path):
    origin = {"wheel": [wheel], "git URL": [f"git+{repository.as_uri()}"], "editable": ["-e", repository]}
    pip, command = [sys.executable, "-m", "pip", "--python", scripts / "python"], scripts / "spcmon"
    assert not command.exists()
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", *origin[way], cwd=tmp_path)
    try:
        for name in FOLDERS:  # a user's own files of these names must not get in the way
            (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
        run(scripts / "python", "-c", "from spcmon import fit", cwd=tmp_path)
        run(command, "demo", "--write", ".", cwd=tmp_path)
        assert (tmp_path / "reactor_fault.csv").exists()
        if way != "wheel":  # each install compiles the loops anew, and all three have the same files
            return
        env = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(scripts.parent / "cache")}
        with running_demo([command], cwd=tmp_path, env=env) as (lines, get):
            assert any("ALARM" in line for line in lines)
            assert b"<script" in get("/")[1]  # its templates were packaged too
    finally:
        run(*pip, "uninstall", "--yes", "spcmon", cwd=tmp_path)
