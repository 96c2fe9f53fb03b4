# Both of these are shares of the run, so they shorten with max_steps.
lr_scheduler_type: cosine
warmup_steps: 0.03

# This is a share of the run too. Trainer also evaluates after the last step.
eval_strategy: steps
eval_steps: 0.5

save_strategy: "no"
report_to: none
