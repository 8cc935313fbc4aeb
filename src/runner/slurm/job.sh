#!/bin/sh
# One task of a job array. It runs the command that exp left in the spool folder $1, for $2 seconds at most (if not
# empty) and with $3 seconds of grace, and leaves there when it started, what it printed and how it ended.

task=$1/$SLURM_ARRAY_TASK_ID
attempt=$task.${SLURM_RESTART_COUNT:-0}
limit=$2
grace=$3

waited=0
until [ -f "$task.sh" ]; do
  if [ "$waited" -ge 60 ]; then
    echo "exp: $task.sh cannot be seen from this node" >&2
    exit 1
  fi
  waited=$((waited + 1))
  sleep 1
done

# When sbatch times out, nobody knows whether it submitted. Should a task be there twice, only one goes on.
(set -C && echo "$(date +%s.%N) $SLURMD_NODENAME" >"$attempt.start") || exit 0

# After $1 seconds, creates the file $2 and signals the command; kills it when its grace is over.
countdown() {
  # shellcheck disable=SC2016 # The inner shell expands these.
  setsid sh -c 'trap "" TERM
    if [ -n "$1" ]; then sleep "$1"; : >"$2"; kill -TERM "-$3"; fi
    sleep "$4"; kill -KILL "-$3"' sh "$1" "$2" "$child" "$grace" 2>/dev/null &
  timer=$!
}

told=0
timer=
trap 'told=1' TERM
setsid sh "$task.sh" "$attempt.unstarted" >"$attempt.out" 2>"$attempt.err" &
child=$!
[ -z "$limit" ] || countdown "$limit" "$attempt.overdue"

wait "$child"
status=$?
# Slurm signals every process of a job that it ends, so the command has been told too.
if [ "$told" = 1 ]; then
  [ -z "$timer" ] || kill -KILL "-$timer" 2>/dev/null
  countdown "" ""
fi
if [ "$told" = 1 ] || [ -f "$attempt.overdue" ]; then
  while kill -0 "-$child" 2>/dev/null && kill -0 "$timer" 2>/dev/null; do sleep 0.1; done
fi
ended=$(date +%s.%N)
# The timer may not have made its group yet.
kill -KILL "-$child" ${timer:+"$timer" "-$timer"} 2>/dev/null

sizes="$(wc -c <"$attempt.out") $(wc -c <"$attempt.err")"
overdue=0
[ ! -f "$attempt.overdue" ] || overdue=1
{ times && echo "$status $told $overdue $sizes $ended"; } >"$attempt.exit"
exit "$status"
