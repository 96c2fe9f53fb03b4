#!/usr/bin/env bash
# Tune the peak rate of `trl sft`, with no Python of your own.
#
#   integrations/script/trl.sh MODEL DATASET [further options of bfo-tune run]
#
# The data set needs a "train" and a "test" split. sft.yaml holds all that is not searched.
set -euo pipefail
model=$1
dataset=$2
shift 2

bfo-tune run sft.json --lr 2e-5 --steps 1000 --budget 3 --metric eval_loss "$@" -- \
    trl sft --config "$(dirname "$0")/sft.yaml" \
    --model_name_or_path "$model" --dataset_name "$dataset" \
    --learning_rate {lr} --max_steps {steps} --seed {seed} --output_dir {dir}
