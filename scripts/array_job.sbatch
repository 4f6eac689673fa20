#!/usr/bin/env bash
# Splits one ame command over the tasks of a Slurm array. Submitting it again does only what is still missing.
#
#   sbatch --array=1-16 --cpus-per-task=8 --mem=16G scripts/array_job.sbatch denoise frames/ --out-dir restored/ --l1
#
# Set AME to the program's path if it is not on the PATH. To submit only some tasks again, as in --array=3,7,
# set AME_SHARDS to the size of the first array.
#SBATCH --job-name=ame
#SBATCH --output=ame-%A-%a.log
set -euo pipefail

task=${SLURM_ARRAY_TASK_ID:?submit this with --array=1-N}
limits=(--threads "${SLURM_CPUS_PER_TASK:-1}")
if [ "${SLURM_MEM_PER_NODE:-0}" -gt 0 ]; then
    limits+=(--max-memory "$((SLURM_MEM_PER_NODE * 3 / 4))M")
fi
exec "${AME:-ame}" "$@" --shard "$task/${AME_SHARDS:-$SLURM_ARRAY_TASK_MAX}" --skip-existing "${limits[@]}"
