"""The compose file and the Kubernetes manifests, as far as they can be checked offline."""

import json
import os
import shutil
import socket
import subprocess
import tomllib

import pytest
import trustme
import yaml

from lmpcast.cli.app import run_command
from tests.deploy.tools import DEPLOY, ROOT, output_of, program, read_yaml
from tests.support.kafka_node import KAFKA_VERSION, LOOPBACK

pytestmark = pytest.mark.slow

COMPOSE = DEPLOY / "compose.yaml"
SERVICES = read_yaml("compose.yaml")["services"]
KUSTOMIZATION = read_yaml("kubernetes/kustomization.yaml")
POD = read_yaml("kubernetes/deployment.yaml")["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]


@pytest.fixture
def unused_address():
    """Ours, and refusing every connection."""
    with socket.socket() as held:
        held.bind((LOOPBACK, 0))
        yield f"{LOOPBACK}:{held.getsockname()[1]}"


def validate(version, *paths):
    said = output_of(program("kubernetes-validate"), "--strict", "-k", version, *paths)
    assert "WARN" not in said  # as for a kind that it has no schema of
    return said.count("INFO")


def test_the_compose_file_fits_the_specification():
    schema = ("--builtin-schema", "vendor.compose-spec")
    assert "ok" in output_of(program("check-jsonschema"), *schema, COMPOSE)


def test_docker_compose_reads_it():
    asking = ["docker", "compose", "version"]
    if not shutil.which("docker") or subprocess.run(asking, capture_output=True).returncode:
        pytest.skip("there is no Docker client with compose")
    listed = output_of("docker", "compose", "--file", COMPOSE, "config", "--services")
    assert set(listed.split()) == set(SERVICES)


def test_compose_publishes_on_loopback_only_and_runs_the_tested_kafka():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {LOOPBACK}
    assert len({port.split(":")[1] for port in ports}) == len(ports)
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"


def test_compose_mounts_grafanas_files_where_its_settings_look():
    grafana = SERVICES["grafana"]
    mounts = {mount.split(":")[1]: DEPLOY / mount.split(":")[0] for mount in grafana["volumes"]}
    provisioning = mounts["/etc/grafana/provisioning"]
    (provider,) = read_yaml(provisioning / "dashboards/lmpcast.yml")["providers"]
    home = grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    folder, name = home.rsplit("/", 1)
    assert folder == provider["options"]["path"] and (mounts[folder] / name).is_file()
    (source,) = read_yaml(provisioning / "datasources/prometheus.yml")["datasources"]
    scraping = read_yaml("prometheus/prometheus.yml")["global"]
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]


@pytest.mark.parametrize("version", ["1.31", "1.37"])
def test_the_manifests_fit_kubernetes_schemas(version):
    paths = [DEPLOY / "kubernetes" / name for name in KUSTOMIZATION["resources"]]
    assert validate(version, *paths) == len(paths)


def test_the_kustomization_builds(tmp_path, unused_address):
    if not shutil.which("kubectl"):
        pytest.skip("there is no kubectl")
    # Some builds of kubectl ask the cluster for its version first, so they get one of ours.
    settings = {
        "clusters": [{"name": "none", "cluster": {"server": f"http://{unused_address}"}}],
        "contexts": [{"name": "none", "context": {"cluster": "none"}}],
        "current-context": "none",
    }
    (tmp_path / "config").write_text(json.dumps(settings))
    environment = os.environ | {"KUBECONFIG": str(tmp_path / "config")}
    text = output_of("kubectl", "kustomize", DEPLOY / "kubernetes", env=environment)
    (built := tmp_path / "built.yaml").write_text(text)
    assert validate("1.37", built) == 5
    for made in yaml.safe_load_all(text):
        if made["kind"] == "ConfigMap":
            assert text.count(made["metadata"]["name"]) == 2  # it, and the pod's use of it
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"image: lmpcast:{version}" in text


def test_the_service_and_the_budget_select_the_pods():
    labels = POD["metadata"]["labels"]
    assert read_yaml("kubernetes/service.yaml")["spec"]["selector"] == labels
    for name in ("disruption-budget", "deployment"):
        assert read_yaml(f"kubernetes/{name}.yaml")["spec"]["selector"]["matchLabels"] == labels


def test_the_pod_agrees_with_the_image_on_user_port_and_volumes():
    lines = (ROOT / "Dockerfile").read_text().splitlines()
    image = dict(line.split(" ", 1) for line in lines if line[:1].isupper())
    security = POD["spec"]["securityContext"]
    assert image["USER"] == f"{security['runAsUser']}:{security['runAsGroup']}"
    assert [port["containerPort"] for port in CONTAINER["ports"]] == [int(image["EXPOSE"])]
    assert CONTAINER["args"] == json.loads(image["CMD"])
    writable = {one["mountPath"] for one in CONTAINER["volumeMounts"] if not one.get("readOnly")}
    assert set(json.loads(image["VOLUME"])) <= writable


def test_the_pods_settings_are_accepted_and_use_both_files_of_the_secret(
    tmp_path, monkeypatch, capsys, unused_address
):
    (mount,) = (one["mountPath"] for one in CONTAINER["volumeMounts"] if one["name"] == "kafka")
    for literal in KUSTOMIZATION["configMapGenerator"][1]["literals"]:
        monkeypatch.setenv(*literal.replace(mount, str(tmp_path)).split("="))

    def complaint():
        market = str(DEPLOY / "kubernetes/market.toml")
        assert run_command(["watch", market, "--bootstrap", unused_address]) != 0
        return capsys.readouterr().err

    monkeypatch.setattr("logging.root.handlers", [])
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    assert str(tmp_path / "password") in complaint()
    (tmp_path / "password").write_text("secret")
    assert "cannot connect" in complaint()
    (tmp_path / "ca.pem").unlink()
    assert str(tmp_path / "ca.pem") in complaint()
