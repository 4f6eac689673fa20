#!/usr/bin/env bash
# Splits one ame command over the tasks of a Slurm array. Submitting it again does only what is still missing.
#
#   sbatch --array=1-16 --cpus-per-task=8 --mem=16G scripts/array_job.sbatch denoise frames/ --out-dir restored/ --l1
#
# The array may start anywhere and have a step. Set AME to the program's path if it is not on the PATH. To submit only
# some tasks of an array 1-N again, as in --array=3,7, set AME_SHARDS to N.
#SBATCH --job-name=ame
#SBATCH --output=ame-%A-%a.log
set -euo pipefail

task=${SLURM_ARRAY_TASK_ID:?submit this with --array=1-N}
if [ -n "${AME_SHARDS:-}" ]; then
    shard=$task/$AME_SHARDS
else
    first=${SLURM_ARRAY_TASK_MIN:-1}
    span=$((SLURM_ARRAY_TASK_MAX - first))
    step=${SLURM_ARRAY_TASK_STEP:-1}
    count=${SLURM_ARRAY_TASK_COUNT:-$((span / step + 1))}
    # A list has no step of its own, but may be evenly spaced.
    if [ "$count" -gt 1 ] && [ $((span / step + 1)) -ne "$count" ]; then
        step=$((span / (count - 1)))
    fi
    if [ $((span / step + 1)) -ne "$count" ] || [ $(((task - first) % step)) -ne 0 ]; then
        echo "error: the array's tasks are not evenly spaced; set AME_SHARDS to the number of shards" >&2
        exit 2
    fi
    shard=$(((task - first) / step + 1))/$count
fi

cores=${SLURM_CPUS_PER_TASK:-1}
limits=(--threads "$cores")
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cores))}
if [ "$megabytes" -gt 0 ]; then
    limits+=(--max-memory "$((megabytes * 3 / 4))M")
fi
exec "${AME:-ame}" "$@" --shard "$shard" --skip-existing "${limits[@]}"
