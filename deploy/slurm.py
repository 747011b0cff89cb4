"""A Slurm batch script: the coordinator runs in the batch step, and each agent is a task."""

from flockstep.deploy import plan
from flockstep.deploy.bundle import Bundle, File
from flockstep.scenario import Spec

SCRIPT = "job.sh"

_HEAD = """\
#!/bin/bash
#SBATCH --job-name={name}
#SBATCH --output={name}-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --ntasks={tasks}
#SBATCH --mem-per-cpu=512M
#SBATCH --signal=B:TERM@30
#
# Written by `flockstep deploy slurm`. Submit it from this folder, which every node must see.
# Options come from FLOCKSTEP_* variables, as in: FLOCKSTEP_RATE=10 sbatch {script}

scenario={scenario} ids={ids} tasks={tasks} restarts={restarts}
"""

_BODY = r"""
set -u
export PYTHONUTF8=1

refuse() {
    echo "error: $*" >&2
    exit 2
}

# One task. It fails only if the run could wait for this agent for ever, and that ends the job.
# shellcheck disable=SC2317
agent() {
    local ids=$1 restarts=$2 id code
    id=$(sed -n "$((SLURM_PROCID + 1))p" "$ids") || return
    # Preemption signals every process. This shell waits for its agent to tell the coordinator.
    trap 'exit 130' TERM
    while :; do
        FLOCKSTEP_KEEP_PLACE=true flockstep agent --id="$id" "${@:3}"
        code=$?
        ((code > 128)) || break
        ((code == 130 || restarts-- > 0)) || return 0
    done
    # An agent that returns by script has a task for each stay, and a continued run may not need them all.
    ((code == 2 && $(grep -cxF -- "$id" "$ids") > 1)) || return "$code"
}

running() { kill -0 "$1" 2>/dev/null; }

[[ ${SLURM_JOB_ID-} ]] || refuse "this is a batch script. Submit it with sbatch."
[[ -f $scenario && -f $ids ]] ||
    refuse "$PWD lacks $scenario or $ids. Submit from the script's folder, or give sbatch --chdir."
command -v flockstep >/dev/null ||
    refuse "flockstep is not on the PATH. Activate its environment before sbatch."

node=$(scontrol show node "$SLURMD_NODENAME" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')
bind=${FLOCKSTEP_BIND:-"tcp://${node:-$SLURMD_NODENAME}:*"}
recording=${FLOCKSTEP_OUT:-run-$SLURM_JOB_ID.flock}
unset FLOCKSTEP_BIND

private=$(mktemp -d "$PWD/keys-$SLURM_JOB_ID.XXXXXX") || refuse "cannot write to $PWD. Use a folder of yours."
trap 'rm -rf "$private"' EXIT
flockstep keys "$private" >/dev/null || exit

# The coordinator picks a free port, and says which.
: >"$private/log"
flockstep coordinator "$scenario" --bind "$bind" --keys "$private" --out "$recording" --resume \
    2> >(trap '' TERM && tee "$private/log" >&2) &
coordinator=$!
trap 'kill "$coordinator" 2>/dev/null' TERM INT
address=
while [[ -z $address ]] && running "$coordinator"; do
    sleep 0.2
    address=$(sed -n 's/^coordinator at \([^ ,]*\), with keys$/\1/p' "$private/log")
done

if [[ $address == tcp://127.* ]] && ((SLURM_JOB_NUM_NODES > 1)); then
    kill "$coordinator" && wait "$coordinator"
    refuse "other nodes cannot reach $address. Set FLOCKSTEP_BIND='tcp://*:*'."
fi
if [[ $address ]]; then
    address=${address/0.0.0.0/${node:-$SLURMD_NODENAME}}
    printf 'steer it with: flockstep ctl --connect %q --keys %q status\n' "$address" "$private"
    srun --ntasks="$tasks" --export=ALL --kill-on-bad-exit=1 --wait=0 --label \
        bash -c "$(declare -f agent); agent \"\$@\"" agent "$ids" "$restarts" \
        --connect "$address" --keys "$private" &
    agents=$!
    while running "$coordinator" && running "$agents"; do sleep 0.5; done
    if running "$coordinator" && ! wait "$agents"; then
        echo "error: an agent could not go on, or was preempted, so the run is interrupted. See above." >&2
        kill "$coordinator"
    fi
fi

# A signal cuts a wait short.
while running "$coordinator"; do sleep 0.2; done
wait "$coordinator"
code=$?

# Dismissed agents end by themselves. Those of an interrupted run would wait for its return.
if [[ $address ]]; then
    for ((tenths = code == 130 ? 0 : 100; tenths > 0; tenths--)); do
        running "$agents" && sleep 0.1
    done
    kill "$agents" 2>/dev/null
    wait "$agents"
fi
exit "$code"
"""


def bundle(spec: Spec) -> Bundle:
    head = _HEAD.format(
        name=plan.slug("flockstep", spec.name),
        tasks=len(plan.agent_ids(spec)),
        restarts=plan.restarts(spec),
        script=SCRIPT,
        scenario=plan.SCENARIO,
        ids=plan.IDS,
    )
    files = {name: File(text.encode()) for name, text in plan.shared_files(spec).items()}
    return {SCRIPT: File((head + _BODY).encode(), 0o755), **files}
