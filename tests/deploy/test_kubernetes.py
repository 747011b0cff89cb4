import base64
import subprocess
from dataclasses import replace

import kubernetes_validate
import pytest
import yaml
from kubernetes_validate.utils import ValidationError, latest_version

from flockstep.common.errors import InputError
from flockstep.deploy import kubernetes
from flockstep.protocol.transport.keys import FILES_FOR, ROLES, Keys
from flockstep.scenario import spec_from_dict


def objects_of(spec):
    """By role where there is one, else by kind."""
    files = kubernetes.bundle(spec, "example/flockstep:1")
    texts = (files[name].content for name in ("flockstep.yaml", "secret.yaml", kubernetes.READER))
    return {
        entry["metadata"]["labels"].get("app.kubernetes.io/component", entry["kind"]): entry
        for text in texts
        for entry in yaml.safe_load_all(text)
    }


@pytest.fixture(scope="module")
def objects(hostile):
    return objects_of(hostile)


def pod(job):
    return job["spec"]["template"]["spec"]


@pytest.mark.parametrize("version", ["1.29", latest_version()])
def test_the_manifests_fit_the_strict_schemas(objects, version):
    kinds = sorted(entry["kind"] for entry in objects.values())
    assert kinds == ["ConfigMap", "Job", "Job", "PersistentVolumeClaim", "Pod", "Secret", "Service"]
    for entry in objects.values():
        kubernetes_validate.validate(entry, version, strict=True)
    with pytest.raises(ValidationError):
        kubernetes_validate.validate(objects["Service"] | {"spec": {"clusterIp": ""}}, version, strict=True)


def test_each_index_starts_the_agent_of_its_line(objects, hostile_ids, stand_in, tmp_path):
    job = objects["agent"]
    assert job["spec"]["completions"] == job["spec"]["parallelism"] == len(hostile_ids)
    (tmp_path / "agents.txt").write_text(objects["ConfigMap"]["data"]["agents.txt"], encoding="utf-8")
    *shell, script = pod(job)["containers"][0]["command"]
    assert "$" not in script.replace("$$", ""), "Kubernetes might expand this"
    command = [*shell, script.replace("$$", "$").replace("/scenario/", "")]
    for index, name in enumerate(hostile_ids):
        variables = stand_in | {"JOB_COMPLETION_INDEX": str(index)}
        printed = subprocess.check_output(command, cwd=tmp_path, env=variables, encoding="utf-8")
        assert printed.splitlines() == ["agent", f"--id={name}"]
    assert not (tmp_path / "pwned").exists()


def test_the_parts_name_one_another(objects):
    name = objects["Service"]["metadata"]["name"]
    assert name == "flockstep-b-touch-pwned-home-e-j-sbatch"
    [port] = objects["Service"]["spec"]["ports"]
    connect = {"name": "FLOCKSTEP_CONNECT", "value": f"tcp://{name}:{port['port']}"}
    assert connect in pod(objects["agent"])["containers"][0]["env"]
    selector = objects["Service"]["spec"]["selector"].items()
    for role, selected in (("coordinator", True), ("agent", False)):
        assert (selector <= objects[role]["spec"]["template"]["metadata"]["labels"].items()) is selected
    volumes = {volume["name"]: volume for volume in pod(objects["coordinator"])["volumes"]}
    assert volumes["scenario"]["configMap"]["name"] == objects["ConfigMap"]["metadata"]["name"]
    assert volumes["keys"]["secret"]["secretName"] == objects["Secret"]["metadata"]["name"]
    claim = objects["PersistentVolumeClaim"]["metadata"]["name"]
    assert volumes["data"]["persistentVolumeClaim"]["claimName"] == claim


def test_the_secret_holds_fresh_keys_and_agents_see_only_theirs(objects, hostile, tmp_path):
    for name, text in objects["Secret"]["data"].items():
        (tmp_path / name).write_bytes(base64.b64decode(text))
    assert len({Keys.load(tmp_path, role).secret for role in ROLES}) == 3
    assert objects_of(hostile)["Secret"]["data"] != objects["Secret"]["data"]
    [secret] = (volume["secret"] for volume in pod(objects["agent"])["volumes"] if "secret" in volume)
    assert tuple(item["key"] for item in secret["items"]) == FILES_FOR["agent"]


def test_a_dropped_agent_is_not_started_again(objects, hostile):
    assert objects["agent"]["spec"]["backoffLimitPerIndex"] == 5
    assert objects_of(replace(hostile, on_failure="drop"))["agent"]["spec"]["backoffLimitPerIndex"] == 0


def test_the_claim_grows_with_the_run(objects, hostile):
    def storage(objects):
        return objects["PersistentVolumeClaim"]["spec"]["resources"]["requests"]["storage"]

    assert storage(objects) == "1Gi"
    # 10^8 ticks of 7 outputs and 7 inputs are 10.4 GiB.
    assert storage(objects_of(replace(hostile, ticks=10**8))) == "22Gi"


def test_a_scenario_that_no_config_map_holds_is_refused():
    agents = [{"id": f"{number:060}"} for number in range(4000)]
    fleet = {"models": {"m": {"A": 1, "B": 1, "C": 1}}, "agents": agents, "graph": {"kind": "ring"}}
    with pytest.raises(InputError, match=r"a ConfigMap holds 1 MiB.*Compose or Slurm"):
        kubernetes.bundle(spec_from_dict(fleet), "flockstep")


def test_an_eviction_is_an_interruption_that_uses_up_no_restart(objects):
    assert {"name": "FLOCKSTEP_KEEP_PLACE", "value": "true"} in pod(objects["agent"])["containers"][0]["env"]
    for role in ("agent", "coordinator"):
        ignored = [
            rule for rule in objects[role]["spec"]["podFailurePolicy"]["rules"] if rule["action"] == "Ignore"
        ]
        assert ignored[0]["onPodConditions"][0]["type"] == "DisruptionTarget"
        assert ignored[1]["onExitCodes"] == {"operator": "In", "values": [130]}
