"""What `flockstep deploy kubernetes` writes, on a real cluster, under the Pod Security level `restricted`."""

import json

import pytest
import yaml
from container_engine import DEADLINE, HOSTILE, assert_as_simulated, cli, until
from fleets import kinds
from kubernetes_cluster import IMAGE, cluster_in

import flockstep

pytestmark = [pytest.mark.kubernetes, pytest.mark.timeout(1800)]

ROLE = "app.kubernetes.io/component"


@pytest.fixture(scope="module")
def cluster(base_image, dependencies, tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("cluster"), base_image) as cluster:
        yield cluster


class Deployed:
    """One scenario in a namespace of its own."""

    def __init__(self, cluster, folder, name):
        self.cluster, self._folder, self._name = cluster, folder, name

    def __call__(self, *arguments, **options):
        return self.cluster.kubectl(f"--namespace={self._name}", *arguments, cwd=self._folder, **options)

    def start(self, *, paused=True, **keys):
        self.scenario = self._folder / "scenario.yaml"
        self.scenario.write_text(yaml.safe_dump(yaml.safe_load(HOSTILE.read_bytes()) | keys))
        cli("deploy", "kubernetes", self.scenario, "--out", self._folder / "out", "--image", IMAGE)
        if paused:
            objects = list(yaml.safe_load_all((path := self._folder / "out" / "flockstep.yaml").read_text()))
            [container] = objects[-2]["spec"]["template"]["spec"]["containers"]
            container["env"].append({"name": "FLOCKSTEP_PAUSED", "value": "true"})
            path.write_text(yaml.safe_dump_all(objects))
        self("create", "namespace", self._name)
        self("label", "namespace", self._name, "pod-security.kubernetes.io/enforce=restricted")
        self._provide_a_volume()
        self("apply", "--server-side", "-f", "out")

    def pods(self, role):
        return self.cluster.get("pods", f"--namespace={self._name}", f"--selector={ROLE}={role}")

    def ctl(self, *words):
        """Waits until a coordinator answers."""

        def answer():
            for pod in self.pods("coordinator"):
                command = "exec", pod["metadata"]["name"], "--", "flockstep", "ctl", *words, "--json"
                if "tick" in (reply := json.loads(self(*command, check=False) or "{}")):
                    return reply

        return until(answer, f"the coordinator answers {words}")

    def all_there(self):
        return until(lambda: (now := self.ctl("status"))["state"] == "paused" and now, "every agent is there")

    def drain(self, *options):
        self("drain", "node", "--delete-emptydir-data", f"--timeout={DEADLINE}s", *options)
        self("uncordon", "node")

    def result(self):
        """As the manual says to fetch it, once both Jobs are complete."""
        self("wait", "--for=condition=Complete", f"--timeout={DEADLINE}s", "jobs", "--all")
        self("apply", "-f", "out/reader/pod.yaml")
        self("wait", "--for=condition=Ready", f"--timeout={DEADLINE}s", "-f", "out/reader/pod.yaml")
        self("cp", f"{self.pods('reader')[0]['metadata']['name']}:run.flock", "run.flock")
        assert_as_simulated(self._folder / "run.flock", self.scenario)
        return flockstep.open_recording(self._folder / "run.flock")

    def remove(self):
        # pytest shows this where a test has failed.
        print(self("get", "jobs,pods,events"), self("logs", f"--selector={ROLE}", "--prefix", check=False))
        self("uncordon", "node")
        self("delete", "namespace", self._name, "--wait=false")
        self("delete", "jobs,pods", "--all", "--grace-period=1")

    def _provide_a_volume(self):
        """In place of a storage class."""
        self.cluster.inside("mkdir", path := f"/var/lib/claim/{self._name}")
        here = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": ["node"]}]}
        spec = {"capacity": {"storage": "1Gi"}, "accessModes": ["ReadWriteOnce"], "local": {"path": path}}
        spec["nodeAffinity"] = {"required": {"nodeSelectorTerms": [here]}}
        volume = {
            "apiVersion": "v1",
            "kind": "PersistentVolume",
            "metadata": {"name": self._name},
            "spec": spec,
        }
        (self._folder / "volume.json").write_text(json.dumps(volume))
        self("create", "-f", "volume.json")


@pytest.fixture
def deployed(cluster, tmp_path, unique):
    yield (deployed := Deployed(cluster, tmp_path, unique))
    deployed.remove()


def failures(result):
    return [name for kind, name in kinds(result) if kind == "failure"]


def test_a_whole_run(deployed):
    deployed.start(paused=False)
    assert failures(deployed.result()) == []


def test_a_lost_agent(deployed):
    deployed.start()
    deployed.all_there()
    deployed.ctl("step", "10")
    deployed.cluster.process("--id=B").kill()
    deployed.ctl("resume")
    assert failures(deployed.result()) == ["B"]


def test_a_lost_coordinator(deployed):
    deployed.start()
    deployed.all_there()
    deployed.ctl("step", "57")
    deployed.cluster.process("coordinator").kill()
    assert deployed.all_there()["tick"] == 57
    deployed.ctl("resume")
    assert failures(deployed.result()) == []
    assert len(deployed.pods("coordinator")) == 2


# These policies allow no restart, so the Job must not count an eviction as one.
@pytest.mark.parametrize(
    ("only", "policy"), [((), "drop"), ((f"--pod-selector={ROLE}=agent",), "abort")], ids=["all", "agents"]
)
def test_a_drain(deployed, only, policy):
    deployed.start(on_failure=policy)
    deployed.all_there()
    deployed.ctl("step", "57")
    before = {pod["metadata"]["name"] for pod in deployed.pods("agent")}
    deployed.drain(*only)
    assert deployed.all_there()["tick"] == 57
    assert not before & {pod["metadata"]["name"] for pod in deployed.pods("agent")}
    deployed.ctl("resume")
    assert failures(deployed.result()) == []


def test_a_failed_run_goes_on_once_its_jobs_are_applied_again(deployed):
    deployed.start(on_failure="abort")
    deployed.all_there()
    deployed.ctl("step", "10")
    deployed.cluster.process("--id=B").kill()
    deployed(
        "wait", "--for=condition=Failed", f"--timeout={DEADLINE}s", "jobs", f"--selector={ROLE}=coordinator"
    )
    deployed("delete", "jobs", "--all", "--cascade=foreground")
    deployed("apply", "--server-side", "-f", "out")
    assert deployed.all_there()["tick"] == 10
    deployed.ctl("resume")
    assert failures(deployed.result()) == ["B"]
