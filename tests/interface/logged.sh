#!/bin/sh
# Writes what MLflow would for one metric and one parameter.
run=$MLFLOW_TRACKING_URI/0/0123456789abcdef0123456789abcdef
mkdir -p "$run/metrics" "$run/params"
echo 'name: Default' >"$run/../meta.yaml"
echo 'start_time: 1' >"$run/meta.yaml"
echo '1 0.5 3' >"$run/metrics/acc"
printf 8 >"$run/params/depth"
