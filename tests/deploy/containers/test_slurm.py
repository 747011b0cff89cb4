"""The batch script on a one-node Slurm, which lives in namespaces of its own with nothing but loopback."""

import contextlib
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
from container_engine import HOSTILE, assert_as_simulated, cli, run, until

import flockstep

pytestmark = [pytest.mark.containers, pytest.mark.timeout(600)]

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=node(127.0.0.1)
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
MessageTimeout=60
MailProg=/bin/true
SlurmdParameters=config_overrides
NodeName=node NodeAddr=127.0.0.1 CPUs=16 RealMemory=16000
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=all Nodes=node Default=YES State=UP
PartitionName=urgent Nodes=node PriorityTier=2 State=UP
"""

# The resolver takes a host that has only 127.0.0.1 for one without IPv4.
DAEMONS = """\
hostname node
ip link set lo up
ip address add 127.0.0.2/8 dev lo
munged --force --key-file=munge.key --socket="$PWD/munge.socket" --pid-file=munge.pid \\
    --log-file=munge.log --seed-file=munge.seed
slurmctld -D &
slurmd -D &
touch started
wait
"""


class Cluster:
    def __init__(self, home, process):
        self._process = psutil.Process(process.pid)
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        self._environment = os.environ | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": path}

    def __call__(self, *command, cwd=None, check=True, **variables):
        inside = "nsenter", f"--target={self._process.pid}", "--net", "--uts"
        return run(*inside, *command, cwd=cwd, check=check, env=self._environment | variables).stdout.strip()

    def submit(self, folder, *options, **variables):
        return self("sbatch", "--parsable", *options, "job.sh", cwd=folder, **variables)

    def exit_code(self, job):
        until(lambda: not self("squeue", "--noheader"), "the job has ended")
        until(lambda: not self.tasks(), "nothing of the job runs")
        return int(re.search(r"ExitCode=(\d+):", self("scontrol", "show", "job", job))[1])

    def tasks(self):
        """The processes of jobs, orphans too."""
        found = {}
        for process in self._process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if "SLURM_JOB_ID" in process.environ():
                    found[process] = process.cmdline()
        return found

    def agent(self, name):
        [process] = (process for process, words in self.tasks().items() if f"--id={name}" in words)
        return process


@pytest.fixture(scope="module")
def slurm():
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "munged"))):
        pytest.skip("needs root and Slurm, which .ci/deploy-deps installs")
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(secrets.token_bytes(128))
        # Everything in a PID namespace ends with its first process, and that ends with this one.
        apart = [
            "setpriv",
            "--pdeathsig=KILL",
            "unshare",
            "--net",
            "--uts",
            "--pid",
            "--mount-proc",
            "--kill-child",
        ]
        environment = os.environ | {"SLURM_CONF": str(home / "slurm.conf")}
        with subprocess.Popen([*apart, "bash", "-ec", DAEMONS], cwd=home, env=environment) as process:
            try:
                until(lambda: (home / "started").exists() or process.poll() is not None, "Slurm has started")
                assert process.poll() is None
                cluster = Cluster(home, process)
                until(
                    lambda: (
                        cluster("sinfo", "--noheader", "--partition=all", "--format=%t", check=False)
                        == "idle"
                    ),
                    "it idles",
                )
                yield cluster
            finally:
                process.kill()


@pytest.fixture
def folder(slurm, tmp_path):
    folder = tmp_path / "a $b 'c'"
    cli("deploy", "slurm", HOSTILE, "--out", folder)
    yield folder
    slurm("scancel", "--me")
    print(log(folder))


def log(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("*.log")))


def steering(slurm, folder, tick=0):
    """The `ctl` command that the job printed last, once all of its agents have come."""
    command = until(
        lambda: re.findall("steer it with: (.*) status", log(folder)), "the job says how to steer"
    )

    def ctl(*arguments):
        return slurm("bash", "-c", f"{command[-1]} {shlex.join(arguments)}")

    until(lambda: f"paused at tick {tick}" in ctl("status"), "the agents have come")
    return ctl


def test_a_job_runs_the_scenario_and_leaves_only_its_log_and_recording(slurm, folder):
    before = set(folder.iterdir())
    job = slurm.submit(folder)
    assert slurm.exit_code(job) == 0
    assert {path.suffix for path in set(folder.iterdir()) - before} == {".log", ".flock"}
    assert sorted(set(re.findall(r"^(\d): running as agent", log(folder), re.M))) == list("0123456")
    assert_as_simulated(folder / f"run-{job}.flock")


def test_a_killed_agent_is_restarted_and_an_interrupted_job_is_continued(slurm, folder):
    job = slurm.submit(folder, FLOCKSTEP_PAUSED="true", FLOCKSTEP_TIMEOUT="120")
    ctl = steering(slurm, folder)
    ctl("step", "10")
    slurm.agent("B").kill()
    ctl("step", "90")
    slurm("scancel", "--batch", "--signal=TERM", job)
    assert slurm.exit_code(job) == 130
    assert not list(folder.glob("keys*"))
    recording = folder / f"run-{job}.flock"
    summary = flockstep.open_recording(recording).summary
    assert summary["ticks"] == 100
    assert (summary["events"][0]["kind"], summary["events"][0]["id"]) == ("failure", "B")

    assert slurm.exit_code(slurm.submit(folder, FLOCKSTEP_OUT=recording.name, FLOCKSTEP_RATE="50")) == 0
    assert_as_simulated(recording)


def test_a_preempted_job_is_requeued_and_goes_on_to_the_same_outputs(slurm, folder):
    job = slurm.submit(folder, FLOCKSTEP_PAUSED="true")
    steering(slurm, folder)("step", "57")
    slurm("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true", cwd=folder)
    until(lambda: log(folder).count("steer it with") == 2, "the job runs again")
    steering(slurm, folder, tick=57)("resume")
    assert slurm.exit_code(job) == 0
    assert "Interrupted at tick 57" in log(folder)
    assert not list(folder.glob("keys*"))
    assert_as_simulated(folder / f"run-{job}.flock")


def test_the_job_exits_as_the_coordinator_does(slurm, folder):
    assert slurm.exit_code(slurm.submit(folder, FLOCKSTEP_TICKS="5", FLOCKSTEP_REQUIRE_SYNC="true")) == 1
    assert slurm.exit_code(slurm.submit(folder, FLOCKSTEP_OUT="missing/run.flock")) == 2
    assert "its folder does not exist" in log(folder)


def test_agents_that_cannot_start_end_the_job(slurm, folder):
    assert slurm.exit_code(slurm.submit(folder, FLOCKSTEP_ADVERTISE="no address")) == 130
    assert "'no address' is not an address" in log(folder)
    assert "an agent could not go on" in log(folder)


def test_a_job_in_the_wrong_folder_says_so(slurm, folder, tmp_path):
    assert slurm.exit_code(slurm.submit(folder, f"--chdir={tmp_path}")) == 2
    assert "Submit from the script's folder" in log(tmp_path)
