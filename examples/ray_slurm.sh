#!/bin/bash
# A skde run on a Ray cluster that lives inside one Slurm job.
# NOT RUN: it has never been submitted to Slurm. Treat it as a starting point.
#
#     sbatch examples/ray_slurm.sh
#
# Activate an environment that every node can see before you submit. Give the script a journal on
# shared storage, and a requeued job goes on where the last one ended.
#SBATCH --job-name=skde
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

head=$(hostname)  # this script runs on the job's first node
port=$((20000 + SLURM_JOB_ID % 10000))  # another job may share the node
cpus=$SLURM_CPUS_PER_TASK

# Other users can reach these ports, and Ray runs whatever code it is sent.
export RAY_AUTH_MODE=token
ray get-auth-token --generate >/dev/null

srun --nodes=1 --ntasks=1 --cpus-per-task="$cpus" --nodelist="$head" \
    ray start --block --head --port="$port" --num-cpus="$cpus" --include-dashboard=false &
export RAY_ADDRESS=$head:$port
until ray health-check 2>/dev/null; do sleep 2; done

others=$((SLURM_JOB_NUM_NODES - 1))
if ((others)); then
    srun --nodes="$others" --ntasks="$others" --cpus-per-task="$cpus" --exclude="$head" \
        ray start --block --address="$RAY_ADDRESS" --num-cpus="$cpus" &
fi

# The run takes up each node as it joins. Slurm ends the nodes with the job.
python examples/ray_objective.py
