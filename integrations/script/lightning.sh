#!/usr/bin/env bash
# Tune the rate and the weight decay of a LightningCLI script, whose length counts epochs.
#
#   integrations/script/lightning.sh [further options of bfo-tune run]
#
# T_max is {epochs} too, so that the decay shortens with the run.
set -euo pipefail

bfo-tune run digits.json --lr 1e-3 --length epochs 2 32 --budget 3 --metric val_loss \
    --float weight_decay 1e-4 1 log --baseline weight_decay 0.01 "$@" -- \
    python "$(dirname "$0")/digits.py" fit --seed_everything {seed} \
    --trainer.max_epochs {epochs} --trainer.default_root_dir {dir} \
    --optimizer torch.optim.AdamW --optimizer.lr {lr} --optimizer.weight_decay {weight_decay} \
    --lr_scheduler CosineAnnealingLR --lr_scheduler.T_max {epochs}
