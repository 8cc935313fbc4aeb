#!/bin/sh
# Sends TERM or KILL ($1) to the process group $2 and to the steps that it has started. srun passes on neither: it
# answers TERM by killing its step at once, and when it is killed the step goes on.

signal=$1
group=$2

sruns=
others=
for stat in /proc/[0-9]*/stat; do
  { read -r line <"$stat"; } 2>/dev/null || continue
  # shellcheck disable=SC2086 # The fields after the name, which may hold spaces.
  set -- ${line##*) }
  [ "$3" = "$group" ] || continue
  case $line in
  *" (srun) "*) sruns="$sruns ${line%% *}" ;;
  *) others="$others ${line%% *}" ;;
  esac
done

exec 2>/dev/null
# shellcheck disable=SC2086 # Lists of process ids.
if [ -z "$sruns" ]; then
  kill "-$signal" "-$group"
elif [ "$signal" = TERM ]; then
  kill -TERM $others
  scancel --signal=TERM "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" &
else
  kill -TERM $sruns
  sleep 1
  kill -KILL "-$group"
fi
