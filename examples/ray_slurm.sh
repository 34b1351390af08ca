#!/bin/bash
# A skde run on a Ray cluster that lives inside one Slurm job.
# It is tested on one machine with a stand-in for srun, and has never been submitted to Slurm.
#
#     sbatch examples/ray_slurm.sh python examples/ray_objective.py
#
# Activate an environment that every node can see before you submit. Give the script a journal on
# shared storage, and a requeued job goes on where the last one ended.
#SBATCH --job-name=skde
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

(($#)) || set -- python examples/ray_objective.py
patience=${HEAD_PATIENCE:-180}  # seconds for the head to start
cpus=${SLURM_CPUS_PER_TASK:?give sbatch --cpus-per-task}
memory=$((${SLURM_MEM_PER_NODE:?give sbatch --mem} * 1024 * 1024))

# Other users can reach Ray's ports, and Ray runs whatever code it is sent. The token belongs to
# this job alone, and srun hands it to each node.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
# Jobs that share a node must not share Ray's folder. Its path must be short, for the sockets in it.
RAY_TMPDIR=$(mktemp -d /tmp/ray.XXXXXX)
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN RAY_TMPDIR
unset RAY_ADDRESS

finish() {
    local status=$? step
    for step in $(jobs -p); do kill "$step" 2>/dev/null || true; done
    wait
    if ((status)); then echo "Ray's logs stay in $RAY_TMPDIR." >&2; else rm -rf "$RAY_TMPDIR"; fi
}
trap finish EXIT

# Ray would size itself by the whole machine, and not by the job's share. A port of 0 is any free one.
node=(
    ray start --block --num-cpus="$cpus"
    --object-store-memory=$((memory / 5)) --memory=$((memory * 7 / 10))
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0
)
step=(srun --export=ALL --cpus-per-task="$cpus")
head=${SLURMD_NODENAME:-$(hostname)}  # this script runs on the job's first node

# With ray[client] installed the head serves clients, and two jobs would both want the usual port.
# Without it, the head refuses the option.
client=$(python -c '
import importlib.util, socket
if importlib.util.find_spec("grpc"):
    print("--ray-client-server-port", socket.create_server(("127.0.0.1", 0)).getsockname()[1])
')

"${step[@]}" --nodes=1 --ntasks=1 --nodelist="$head" \
    "${node[@]}" --head --port=0 $client --include-dashboard=false &
head_step=$!

# The head writes its address to this file once it is ready.
address=$RAY_TMPDIR/ray/ray_current_cluster
deadline=$((SECONDS + patience))
until [ -s "$address" ]; do
    kill -0 "$head_step" 2>/dev/null || { echo "Ray's head died as it started." >&2; exit 1; }
    ((SECONDS < deadline)) || { echo "Ray's head did not start in $patience s." >&2; exit 1; }
    sleep 0.2
done
RAY_ADDRESS=$(<"$address")
export RAY_ADDRESS

others=$((SLURM_JOB_NUM_NODES - 1))
if ((others)); then
    "${step[@]}" --nodes="$others" --ntasks="$others" --exclude="$head" \
        "${node[@]}" --address="$RAY_ADDRESS" &
fi

# The run takes up each node as it joins.
"$@"
