"""A real Kubernetes of one node, in namespaces of its own with no route out. Docker builds its images."""

import contextlib
import json
import os
import secrets
import subprocess
import sys
from pathlib import Path

import psutil
from container_engine import ROOT, docker, run, until

IMAGE = "localhost/flockstep-test:1"
_PAUSE = "localhost/flockstep-test-pause:1"
_START = ROOT / "tests" / "deploy" / "containers" / "cluster" / "start.sh"
_APART = "--net", "--mount", "--pid", "--uts", "--ipc", "--fork", "--kill-child", "--mount-proc"


class Cluster:
    def __init__(self, process, environment):
        self._process, self._environment = psutil.Process(process.pid), environment

    def inside(self, *command, **options):
        joined = "nsenter", f"--target={self._process.pid}", "--net", "--mount", "--uts"
        return run(*joined, *command, env=self._environment, **options).stdout

    def kubectl(self, *arguments, **options):
        joined = "nsenter", f"--target={self._process.pid}", "--net"
        return run(*joined, "kubectl", *arguments, env=self._environment, **options).stdout

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "--output=json"))["items"]

    def process(self, word):
        """The one in a pod whose command has that word."""
        for process in self._process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if word in process.cmdline() and process.name() == "flockstep":
                    return process
        raise AssertionError(f"no process has {word}")


@contextlib.contextmanager
def cluster_in(home, base_image):
    _save_images(home, base_image)
    variables = {
        "KUBECONFIG": str(home / "kubeconfig"),
        "TOKEN": secrets.token_hex(16),
        "PYTHON": sys.executable,
    }
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), **variables}
    # Everything in a PID namespace ends with its first process, and that ends with this one.
    command = "setpriv", "--pdeathsig=KILL", "unshare", *_APART, "bash", _START
    cgroups = _cgroups()
    try:
        with subprocess.Popen(command, cwd=home, env=environment) as process:
            try:
                until(lambda: (home / "started").exists() or process.poll() is not None, "it has started")
                assert process.poll() is None, f"see the logs in {home}"
                cluster = Cluster(process, environment)
                until(lambda: " Ready " in cluster.kubectl("get", "nodes"), "the node is ready")
                yield cluster
            finally:
                process.kill()
    finally:
        until(lambda: _remove(_cgroups() - cgroups), "its cgroups are empty")


def _save_images(home, base_image):
    (home / "pause").mkdir()
    (home / "pause" / "Dockerfile").write_text(f'FROM {base_image}\nENTRYPOINT ["sleep", "infinity"]\n')
    try:
        docker("build", "--tag", _PAUSE, home / "pause")
        recipe = "--file", ROOT / "deploy" / "Dockerfile", f"--build-arg=BASE_IMAGE={base_image}"
        docker("build", "--tag", IMAGE, *recipe, ROOT)
        docker("save", "--output", home / "images.tar", _PAUSE, IMAGE)
    finally:
        docker("image", "rm", _PAUSE, IMAGE, check=False)


def _cgroups():
    tops = [*Path("/sys/fs/cgroup").glob("k8s.io"), *Path("/sys/fs/cgroup").glob("*/k8s.io")]
    return {Path(folder) for top in tops for folder, _, _ in os.walk(top)}


def _remove(cgroups):
    for cgroup in sorted(cgroups, reverse=True):
        with contextlib.suppress(OSError):
            cgroup.rmdir()
    return not any(cgroup.exists() for cgroup in cgroups)
