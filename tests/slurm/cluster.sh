#!/bin/sh
# A private two-node Slurm cluster on loopback, from Debian's slurmctld, slurmd, slurm-client and munge. Run as root.
#
#   cluster.sh start FOLDER PORT [SETTING]...   uses PORT and the four after it; then export SLURM_CONF=FOLDER/slurm.conf
#   cluster.sh stop FOLDER
#   cluster.sh stop-controller FOLDER
#   cluster.sh start-controller FOLDER
#
# A setting that names slurmdbd also starts that, on a private MariaDB.
set -eu

action=$1
home=$2
export SLURM_CONF="$home/slurm.conf"
PATH=$PATH:/usr/sbin

await() {
  tries=0
  until "$@"; do
    tries=$((tries + 1))
    [ "$tries" -lt 600 ] || return 1
    sleep 0.1
  done
}

launch() {
  name=$1
  shift
  "$@" </dev/null >>"$home/$name.log" 2>&1 &
  echo $! >"$home/$name.started"
}

is_gone() {
  ! grep -qs '^State:.[^Z]' "/proc/$1/status"
}

end() {
  [ -f "$home/$1.started" ] || return 0
  pid=$(cat "$home/$1.started")
  rm "$home/$1.started"
  kill "$pid" 2>/dev/null || true
  await is_gone "$pid" || kill -KILL "$pid"
}

nodes_are_idle() {
  [ "$(sinfo --noheader --format='%T %D' 2>/dev/null)" = "idle 2" ]
}

queue_is_empty() {
  [ -z "$(squeue --noheader 2>/dev/null)" ]
}

start_accounting() {
  mariadb-install-db --no-defaults --user=root --datadir="$home/mariadb" --innodb-log-file-size=8M >"$home/mariadb.log" 2>&1
  launch mariadb mariadbd --no-defaults --user=root --datadir="$home/mariadb" --socket="$home/mariadb.socket" \
    --bind-address=127.0.0.1 --port=$((port + 4)) --skip-grant-tables --innodb-log-file-size=8M
  await test -S "$home/mariadb.socket"
  cat >"$home/slurmdbd.conf" <<END
AuthInfo=socket=$home/munge.socket
DbdHost=localhost
DbdAddr=127.0.0.1
DbdPort=$((port + 3))
CommunicationParameters=NoInAddrAny
SlurmUser=root
PidFile=$home/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort=$((port + 4))
StorageUser=root
END
  chmod 600 "$home/slurmdbd.conf"
  printf '%s\n' AccountingStorageHost=127.0.0.1 "AccountingStoragePort=$((port + 3))" \
    "AccountingStoragePass=$home/munge.socket" >>"$SLURM_CONF"
  launch slurmdbd slurmdbd -D
  await sacctmgr --immediate add cluster private >>"$home/sacctmgr.log" 2>&1
}

case $action in
start)
  port=$3
  shift 3
  mkdir -p "$home/state"
  head -c 128 /dev/urandom >"$home/munge.key"
  chmod 400 "$home/munge.key"
  gpus=
  case $* in *GresTypes=gpu*)
    # Slurm needs a device file for each GPU, and takes any.
    gpus=Gres=gpu:2
    printf '%s\n' 'Name=gpu File=/dev/null' 'Name=gpu File=/dev/zero' >"$home/gres.conf"
    ;;
  esac
  cat >"$SLURM_CONF" <<END
ClusterName=private
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
SlurmUser=root
AuthInfo=socket=$home/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,requeue_delay=1
ReturnToService=2
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool-%n
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd-%n.pid
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port=$((port + 1)) CPUs=2 RealMemory=2000 $gpus
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.1 Port=$((port + 2)) CPUs=2 RealMemory=2000 $gpus
PartitionName=main Nodes=one,two Default=YES State=UP
END
  printf '%s\n' "$@" >>"$SLURM_CONF"
  launch munged munged --foreground --force --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munged.pid" --seed-file="$home/munge.seed"
  await test -S "$home/munge.socket"
  case $* in *slurmdbd*) start_accounting ;; esac
  launch slurmctld slurmctld -D
  launch one slurmd -D -N one
  launch two slurmd -D -N two
  await nodes_are_idle || {
    tail -n 20 "$home"/*.log >&2
    exit 1
  }
  ;;
stop-controller) end slurmctld ;;
start-controller) launch slurmctld slurmctld -D ;;
stop)
  if [ -f "$home/slurmctld.started" ]; then
    scancel --user=root --full --signal=KILL 2>/dev/null || true
    scancel --user=root 2>/dev/null || true
    await queue_is_empty || true
  fi
  for daemon in one two slurmctld slurmdbd mariadb munged; do end "$daemon"; done
  ;;
*)
  echo "unknown action: $action" >&2
  exit 1
  ;;
esac
