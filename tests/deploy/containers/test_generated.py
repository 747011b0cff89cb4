"""What `flockstep deploy` writes for Compose and Kubernetes, run with ids that are hard to quote."""

import base64
import re

import pytest
import yaml
from container_engine import DEADLINE, HOSTILE, Project, assert_as_simulated, cli, docker, run

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1800)]


@pytest.fixture(scope="module")
def written(tmp_path_factory, dependencies):
    """A Compose project, and the name of its image."""
    folder = tmp_path_factory.mktemp("generated") / "a b"
    cli("deploy", "compose", HOSTILE, "--out", folder)
    image = yaml.safe_load((folder / "compose.yaml").read_text())["x-agent"]["image"]
    # An image of this code that was there before is not the test's to remove.
    existed = docker("images", "--quiet", image)
    yield folder, image
    if not existed:
        docker("image", "rm", image, check=False)


def test_a_compose_project_runs_to_its_end_and_keeps_the_recording(
    compose, base_image, written, unique, tmp_path
):
    project = Project(compose, written[0], unique, FLOCKSTEP_BASE_IMAGE=base_image)
    try:
        project("up", timeout=1200)
        codes = project.ended()
        assert len(codes) == 9
        assert set(codes.values()) == {0}
        project("down")
        assert_as_simulated(project.fetch_recording(tmp_path / "run.flock"))
    finally:
        project.remove()


def test_the_pods_of_the_manifests_run_as_plain_containers(base_image, written, unique, tmp_path):
    """For CI, which has no cluster: the pods' commands, variables, user and mounts are given to Docker."""
    folder, image = tmp_path / "manifests", written[1]
    docker("build", f"--build-arg=BASE_IMAGE={base_image}", "--tag", image, written[0] / "image")
    cli("deploy", "kubernetes", HOSTILE, "--out", folder, "--image", image)
    text = "---\n".join(path.read_text() for path in folder.glob("*.yaml"))
    objects = list(yaml.safe_load_all(text))
    by_kind = {entry["kind"]: entry for entry in objects}
    service, pods = by_kind["Service"], []
    docker("network", "create", "--internal", unique)
    try:
        for job in (entry for entry in objects if entry["kind"] == "Job"):
            pod = job["spec"]["template"]
            selected = service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
            options = [f"--network={unique}", *[f"--network-alias={service['metadata']['name']}"] * selected]
            options += _as_docker_options(pod["spec"], by_kind, tmp_path, job["metadata"]["name"])
            for index in range(job["spec"].get("completions", 1)):
                pods.append(f"{unique}-{len(pods)}")
                docker("run", "--detach", "--name", pods[-1], f"--env=JOB_COMPLETION_INDEX={index}", *options)
        assert docker("wait", *pods, timeout=DEADLINE).split() == ["0"] * 8
    finally:
        for pod in pods:
            print(run("docker", "logs", pod, check=False).stderr)
            docker("rm", "--force", pod, check=False)
        docker("network", "rm", unique)
    assert_as_simulated(tmp_path / "claim" / "run.flock")


def _as_docker_options(pod, by_kind, scratch, name):
    [container], rights = pod["containers"], pod["securityContext"]
    options = [f"--user={rights['runAsUser']}:{rights['runAsGroup']}", "--read-only", "--cap-drop=ALL"]
    options += [f"--env={variable['name']}={variable['value']}" for variable in container["env"]]
    paths = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    for volume in pod["volumes"]:
        if "emptyDir" in volume:
            options.append(f"--tmpfs={paths[volume['name']]}")
            continue
        folder = scratch / ("claim" if "persistentVolumeClaim" in volume else f"{name}-{volume['name']}")
        folder.mkdir()
        folder.chmod(0o770)
        if "configMap" in volume:
            for key, text in by_kind["ConfigMap"]["data"].items():
                (folder / key).write_text(text, encoding="utf-8")
        if secret := volume.get("secret"):
            data = by_kind["Secret"]["data"]
            for key in [item["key"] for item in secret.get("items", ())] or data:
                (folder / key).write_bytes(base64.b64decode(data[key]))
                (folder / key).chmod(secret["defaultMode"])
        mount = f"--volume={folder}:{paths[volume['name']]}"
        as_root = "run", "--rm", "--network=none", "--user=0", "--entrypoint=chown", mount, container["image"]
        docker(*as_root, "--recursive", f":{rights['fsGroup']}", paths[volume["name"]])
        options.append(mount)
    command = [re.sub(r"\$\$", "$", word) for word in container.get("command", ())]
    entrypoint = [f"--entrypoint={word}" for word in command[:1]]
    return [*options, *entrypoint, container["image"], *command[1:], *container.get("args", ())]
