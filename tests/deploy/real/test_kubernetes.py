"""The manifests on a real API server, on loopback. Its controllers make the pods, but no node runs them."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess

import pytest

from tests.deploy.files import DEPLOY
from tests.deploy.real.tools import kubernetes, manual, run
from tests.support.kafka import tied, wait_for
from tests.support.needs import free_port


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """Runs a script whose `kubectl` reaches that server, and no other."""
    folder, programs = tmp_path_factory.mktemp("cluster"), kubernetes()
    environment = {
        "PATH": f"{programs}:{os.environ['PATH']}",
        "HOME": folder,
        "KUBECONFIG": folder / "config",
    }
    port, token = free_port(), secrets.token_hex()
    etcd, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))

    def shell(script, cwd=folder, passes=True):
        return run("sh", "-ec", script, cwd=cwd, env=environment, passes=passes)

    def start(command):
        log = stack.enter_context((folder / f"{command.split()[0]}.log").open("wb"))
        process = subprocess.Popen(tied(command.split()), cwd=folder, env=environment, stdout=log, stderr=log)
        stack.enter_context(process)
        stack.callback(process.kill)

    shell(f"""
        openssl genrsa -out sa.key 2048
        echo {token},admin,admin,system:masters > tokens.csv
        kubectl config set clusters.test.server https://127.0.0.1:{port}
        kubectl config set clusters.test.certificate-authority {folder}/certs/apiserver.crt
        kubectl config set-credentials admin --token {token}
        kubectl config set-context test --cluster test --user admin
        kubectl config use-context test
    """)
    with contextlib.ExitStack() as stack:
        start(f"etcd --listen-client-urls {etcd} --advertise-client-urls {etcd} --listen-peer-urls {peers}")
        start(f"""
            kube-apiserver --etcd-servers {etcd} --bind-address 127.0.0.1 --advertise-address 127.0.0.1
            --endpoint-reconciler-type none --secure-port {port} --cert-dir certs --token-auth-file tokens.csv
            --authorization-mode RBAC --service-account-key-file sa.key
            --service-account-signing-key-file sa.key --service-account-issuer https://127.0.0.1:{port}
            --service-cluster-ip-range 10.0.0.0/24
        """)
        wait_for(lambda: shell("kubectl get --raw /readyz", passes=None) == "ok", "the server", 180, pause=2)
        start("""
            kube-controller-manager --kubeconfig config --secure-port 0 --leader-elect=false
            --controllers deployment,replicaset,serviceaccount
        """)
        yield shell


@pytest.fixture
def repository(models, tmp_path):
    shutil.copytree(DEPLOY / "kubernetes", tmp_path / "deploy/kubernetes")
    shutil.copy(models / "reactor.json", tmp_path)
    return tmp_path


def admitted(shell, name, wanted):
    """Wait for a pod with that name, whose volume of models has the key `wanted`, and return that."""

    def found():
        pods = json.loads(shell(f"kubectl -n spcmon get pods -l app.kubernetes.io/name={name} -o json"))
        volumes = [volume for pod in pods["items"] for volume in pod["spec"]["volumes"]]
        return next((v[wanted] for v in volumes if v["name"] == "models" and wanted in v), None)

    return wait_for(found, f"a pod of {name}", pause=1)


def test_the_example_applies_and_its_pod_is_admitted(shell, repository):
    *commands, forward = manual("Kubernetes")[1].splitlines()
    assert "port-forward" in forward  # needs a running pod
    assert "Warning" not in shell("\n".join(commands), repository)
    assert admitted(shell, "spcmon", "configMap")["name"] == "spcmon-models"
    assert "restricted" in shell("kubectl -n spcmon run unconfined --image spcmon", passes=False)


def test_a_config_map_takes_a_file_whose_name_is_no_legal_key(shell, repository):
    example = repository / "deploy/kubernetes/example"
    shutil.copy(repository / "reactor.json", example / "line%2F1.json")
    text = (example / "kustomization.yaml").read_text()
    text = text.replace("[reactor.json]", "[line-1.json=line%2F1.json]") + manual("Kubernetes", "yaml")[0]
    (example / "kustomization.yaml").write_text(text)
    assert "line%2F1.json" in shell("kubectl apply --server-side --dry-run=server -o yaml -k .", example)


def test_the_example_with_a_volume_applies_and_both_pods_mount_its_claim(shell, repository):
    assert "Warning" not in shell(manual("Models on a volume")[0].splitlines()[0], repository)
    for name in ("spcmon", "spcmon-models"):
        claim = admitted(shell, name, "persistentVolumeClaim")["claimName"]
        shell(f"kubectl -n spcmon get persistentvolumeclaim {claim}")
