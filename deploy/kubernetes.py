"""Kubernetes manifests. Both the coordinator and the agents are Jobs, since a run has an end."""

import base64
import tempfile
from pathlib import Path
from typing import Any

import yaml

from flockstep.common.errors import Fault, InputError
from flockstep.deploy import image, plan
from flockstep.deploy.bundle import Bundle, File
from flockstep.protocol.transport.keys import FILES_FOR, make_keys
from flockstep.scenario import Spec

Manifest = dict[str, Any]

READER = "reader/pod.yaml"
"""In a folder of its own, where `kubectl apply -f .` does not look."""

_PORT = 5750
_CONFIG_MAP_BYTES = 2**20
_AGENT = f"""\
id=$(sed -n "$((JOB_COMPLETION_INDEX + 1))p" /scenario/{plan.IDS})
exec flockstep agent --id="$id"
"""
_SMALL = {"requests": {"cpu": "100m", "memory": "64Mi"}}
_CONNECTED = "find /tmp/heartbeat -newermt '10 seconds ago' | grep -q ."


def bundle(spec: Spec, image_name: str) -> Bundle:
    run = _Run(spec, image_name)
    manifests = run.config_map(), run.claim(), run.service(), run.coordinator(), run.agents()
    return {
        "flockstep.yaml": File(_dump(*manifests)),
        "secret.yaml": File(_dump(run.secret()), 0o600),
        READER: File(_dump(run.reader())),
        **image.context(),
    }


def name_of(spec: Spec) -> str:
    return plan.slug("flockstep", spec.name)


class _Run:
    """The manifests of one scenario."""

    def __init__(self, spec: Spec, image_name: str) -> None:
        self._spec, self._image, self._name = spec, image_name, name_of(spec)

    def config_map(self) -> Manifest:
        data = plan.shared_files(self._spec)
        if (size := sum(len(name) + len(text.encode()) for name, text in data.items())) > _CONFIG_MAP_BYTES:
            problem = f"written out, the scenario takes {size / 2**20:.2f} MiB, and a ConfigMap holds 1 MiB"
            remedy = "Use fewer agents, links or models, or deploy it with Compose or Slurm."
            raise InputError(Fault(self._spec.name, problem, remedy))
        return self._object("v1", "ConfigMap", data=data)

    def secret(self) -> Manifest:
        with tempfile.TemporaryDirectory() as folder:
            make_keys(Path(folder))
            data = {key.name: base64.b64encode(key.read_bytes()).decode() for key in Path(folder).iterdir()}
        return self._object("v1", "Secret", type="Opaque", data=dict(sorted(data.items())))

    def claim(self) -> Manifest:
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": self._storage()}}}
        return self._object("v1", "PersistentVolumeClaim", spec=spec)

    def service(self) -> Manifest:
        spec = {
            # Headless, since agents that `ctl add` starts beside the coordinator listen on other ports.
            "clusterIP": "None",
            "publishNotReadyAddresses": True,
            "selector": self._labels("coordinator"),
            "ports": [{"name": "fleet", "port": _PORT}],
        }
        return self._object("v1", "Service", spec=spec)

    def coordinator(self) -> Manifest:
        container = {
            "args": ["coordinator", f"/scenario/{plan.SCENARIO}"],
            # The timeout leaves time to schedule a pod in place of one that failed.
            "env": _variables(
                BIND=f"tcp://*:{_PORT}", KEYS="/keys", OUT="/data/run.flock", RESUME="true", TIMEOUT="120"
            ),
            "ports": [{"name": "fleet", "containerPort": _PORT}],
            "resources": {"requests": {"cpu": "500m", "memory": "256Mi"}},
            "readinessProbe": _probe("flockstep", "ctl", "status"),
        }
        volumes = {"scenario": self._scenario(), "keys": self._keys(), "data": self._data()}
        # Bad input and a failed run are final. Any other end is resumed by the next pod.
        refused = {"action": "FailJob", "onExitCodes": {"operator": "In", "values": [2, 3]}}
        rules = [refused, *_interruptions()]
        pod = self._pod("coordinator", container, volumes)
        spec = {"backoffLimit": plan.RESTARTS, "podFailurePolicy": {"rules": rules}, "template": pod}
        return self._object("batch/v1", "Job", "coordinator", spec=spec)

    def agents(self) -> Manifest:
        container = {
            # Kubernetes expands $(NAME) in a command, and reads $$ as $.
            "command": ["sh", "-ec", _AGENT.replace("$", "$$")],
            "env": _variables(
                CONNECT=f"tcp://{self._name}:{_PORT}",
                KEYS="/keys",
                HEARTBEAT="/tmp/heartbeat",
                WAIT="600",
                # An evicted agent that left would exit 0, and its index would count as complete.
                KEEP_PLACE="true",
            ),
            "resources": _SMALL,
            "readinessProbe": _probe("sh", "-c", _CONNECTED),
        }
        volumes = {"scenario": self._scenario(), "keys": self._keys(*FILES_FOR["agent"])}
        count = len(plan.agent_ids(self._spec))
        spec = {
            "completionMode": "Indexed",
            "completions": count,
            "parallelism": count,
            "backoffLimitPerIndex": plan.restarts(self._spec),
            "podFailurePolicy": {"rules": _interruptions()},
            "template": self._pod("agent", container, volumes),
        }
        return self._object("batch/v1", "Job", "agent", spec=spec)

    def reader(self) -> Manifest:
        """`kubectl cp` needs a running pod, and the coordinator's has ended by then."""
        container = {"command": ["sleep", "3600"], "resources": _SMALL}
        pod = self._pod("reader", container, {"data": self._data()})
        return self._object("v1", "Pod", "reader", spec=pod["spec"])

    def _object(self, version: str, kind: str, role: str = "", **body: Any) -> Manifest:
        metadata = {"name": f"{self._name}-{role}" if role else self._name, "labels": self._labels(role)}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}

    def _labels(self, role: str) -> dict[str, str]:
        labels = {"name": "flockstep", "instance": self._name, "component": role}
        return {f"app.kubernetes.io/{key}": value for key, value in labels.items() if value}

    def _pod(self, role: str, container: Manifest, volumes: dict[str, Manifest]) -> Manifest:
        """Each volume is mounted at its name."""
        volumes = {**volumes, "tmp": {"emptyDir": {}}}
        confined = {
            "volumeMounts": [{"name": name, "mountPath": f"/{name}"} for name in volumes],
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            },
        }
        spec = {
            "restartPolicy": "Never",
            "automountServiceAccountToken": False,
            # A Service's variables would begin with FLOCKSTEP_, like options.
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": image.USER,
                "runAsGroup": image.USER,
                "fsGroup": image.USER,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [{"name": role, "image": self._image, **container, **confined}],
            "volumes": [{"name": name, **source} for name, source in volumes.items()],
        }
        return {"metadata": {"labels": self._labels(role)}, "spec": spec}

    def _scenario(self) -> Manifest:
        return {"configMap": {"name": self._name}}

    def _data(self) -> Manifest:
        return {"persistentVolumeClaim": {"claimName": self._name}}

    def _keys(self, *only: str) -> Manifest:
        items = {"items": [{"key": name, "path": name} for name in only]} if only else {}
        # Root owns a Secret's files, so the pod reads them through its fsGroup.
        return {"secret": {"secretName": self._name, "defaultMode": 0o440, **items}}

    def _storage(self) -> str:
        """Twice the size of the outputs and inputs, and a gibibyte more."""
        spec = self._spec
        widest = max(len(model.C) + model.B.shape[1] for model in spec.models.values())
        return f"{1 + round(16 * spec.ticks * len(plan.agent_ids(spec)) * widest / 2**30)}Gi"


def _interruptions() -> list[Manifest]:
    """A pod that was evicted or deleted is replaced, and uses up none of the restarts."""
    return [
        {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
        {"action": "Ignore", "onExitCodes": {"operator": "In", "values": [130]}},
    ]


def _variables(**options: str) -> list[dict[str, str]]:
    return [{"name": f"FLOCKSTEP_{name}", "value": value} for name, value in options.items()]


def _probe(*command: str) -> Manifest:
    return {"exec": {"command": list(command)}, "periodSeconds": 15, "timeoutSeconds": 10}


def _dump(*manifests: Manifest) -> bytes:
    return yaml.safe_dump_all(manifests, sort_keys=False, width=110).encode()
