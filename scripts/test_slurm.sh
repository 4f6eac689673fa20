#!/usr/bin/env bash
# Starts a one-node Slurm on the loopback address, runs array_job.sbatch on it, and checks that the outputs equal a
# single run's. Needs a release build, root, and Debian's slurmctld, slurmd and slurm-client.
set -euo pipefail

scripts=$(cd "$(dirname "$0")" && pwd)
export AME=$scripts/../target/release/ame
work=$(mktemp -d)
daemons=()
stop() {
    if [ ${#daemons[@]} -gt 0 ]; then
        kill "${daemons[@]}" 2>/dev/null || true
        wait
    fi
    rm -rf "$work"
}
trap stop EXIT
cd "$work"

mkdir state spool pictures
export SLURM_CONF=$work/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=ame
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
CONF
# The daemons listen on the address of their host's name, so they get a name of their own that is the loopback.
daemon() {
    unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@" >"$1.log" 2>&1 &
    daemons+=($!)
}
daemon slurmctld -D
daemon slurmd -D -N localhost
for _ in $(seq 30); do
    [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && break
    sleep 1
done

array() {
    timeout 120 sbatch --quiet --wait "$1" "$scripts/array_job.sbatch" "${@:2}" || {
        tail ./*.log
        return 1
    }
}
for seed in $(seq 7); do
    "$AME" simulate noise phantom --size 96 --sigma 15 --seed "$seed" -q -o "pictures/$seed.png"
done
"$AME" denoise pictures --l1 -q --out-dir single
AME_SHARDS=3 array --array=1,3 denoise pictures --l1 --out-dir split
kept=$(stat --format=%i split/1.ame.png)
array --array=1-3 denoise pictures --l1 --out-dir split
[ "$(stat --format=%i split/1.ame.png)" = "$kept" ]
diff --recursive --exclude='*.json' single split

# The rows of a picture stand in for the slices of a stack.
"$AME" denoise pictures/1.png --axes TX -q -o single.npy
for tasks in 1-3 0-2 2-11:4; do
    array "--array=$tasks" denoise pictures/1.png --axes TX -o "split$tasks.npy"
    cmp single.npy "split$tasks.npy"
done
echo "The array jobs gave the same files as single runs."
