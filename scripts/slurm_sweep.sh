#!/usr/bin/env bash
# A sweep as a Slurm job that queues itself again until every point is done.
#
#   sbatch scripts/slurm_sweep.sh configs/sweep.toml scan
#
# Adapt the resources, and load the modules that resonator was installed with.
#SBATCH --job-name=resonator
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

job=${1:?name a job file} folder=${2:?name a folder that every node can see}
resonator=${RESONATOR_VENV:-$SLURM_SUBMIT_DIR/.venv}/bin/resonator

# Slurm sends USR1 a minute before the limit. The next run loses only the points in flight. The count is
# bounded, in case a single point takes longer than the limit.
requeue() { ((${SLURM_RESTART_COUNT:-0} < 20)) && scontrol requeue "$SLURM_JOB_ID"; }
trap requeue USR1

# In the background, because bash runs a trap only between commands. Without --kill-on-bad-exit, the
# other ranks would wait for one that was killed, as for lack of memory, until the time is up.
srun --kill-on-bad-exit=1 "$resonator" sweep "$job" -o "$folder" "${@:3}" &
wait $!
