import contextlib
import shlex

import pytest

from tests.deploy.files import load
from tests.support.cli import spcmon

collect_ignore = ["real"]  # `make test-deploy` runs these


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The Compose stack's volume of logs and models, made by the stack's own commands."""
    folder = tmp_path_factory.mktemp("models")
    (script,) = load("compose/compose.yaml")["services"]["models"]["command"]
    with contextlib.chdir(folder):
        for line in script.splitlines():
            name, *arguments = shlex.split(line)
            assert name == "spcmon"
            spcmon(*arguments)
    return folder
