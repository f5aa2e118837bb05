#!/bin/sh
# Draws the docs' pictures again: make pictures
set -eu
images=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

launch all --scenario beam --target door --seed 2 --dynamics mujoco --animate --out beam
launch all --scenario under --target C --seed 1 --out under
launch sweep --scenario under --vary V=0.0001,0.001,0.01,0.03,0.1,0.3,1 \
  --methods leader-only,no-comm,heuristic,matrix --no-bound --out sensor
launch sweep --scenario under --vary V1,V2=0.0001,0.001,0.01,0.03,0.1,0.3 \
  --methods reactive,filters,target-link --no-bound --out own

cp beam/run.gif "$images/beam.gif"
cp under/run.png "$images/run.png"
cp sensor/sweep.png "$images/sensor-noise.png"
cp own/sweep.png "$images/own-sensors.png"
