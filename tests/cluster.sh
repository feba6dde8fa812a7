#!/usr/bin/env bash
# Run the cluster tests against a one-node Slurm that lives in private namespaces. It needs root.
# Any arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ "${1:-}" != inside ]; then
  [ "$(id -u)" = 0 ] || { echo "make test-cluster needs root, to install Slurm and to make namespaces" >&2; exit 1; }
  if ! dpkg -s slurm-wlm munge iproute2 >/dev/null 2>&1; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurm-wlm munge iproute2 >/dev/null
  fi
  # When this shell ends, its namespace of processes ends with it, daemons and jobs included.
  exec unshare --net --uts --mount --pid --fork --kill-child --mount-proc bash "$0" inside "$@"
fi

state=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$state"' EXIT
chmod 755 "$state"
mkdir "$state"/{etc,control,spool}
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # without a second address, getaddrinfo fails

cat >"$state/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$state/control
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
DefMemPerCPU=1000
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mkdir -p /etc/slurm
mount --bind "$state/etc" /etc/slurm  # the job-step plugin drops SLURM_CONF

(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
  --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2>"$state/munge.log" &
for _ in $(seq 50); do [ -S "$state/munge.socket" ] && break; sleep 0.2; done
slurmctld -D >/dev/null 2>&1 &
slurmd -D -N localhost >/dev/null 2>&1 &
for _ in $(seq 60); do [ "$(sinfo -h -o %t 2>/dev/null)" = idle ] && break; sleep 0.5; done
[ "$(sinfo -h -o %t)" = idle ] || { tail "$state"/*.log >&2; exit 1; }

.venv/bin/pytest -m cluster tests/test_cluster.py "${@:2}"
