"""A quick stand-in for a training script: python script.py LR STEPS [NAME=VALUE ...]

Each run adds a line to calls.jsonl. Its best rate is 0.002 at 2,000 steps. If the file
behaviour.py exists, it is run first, with `call` as the number of earlier runs.
"""

import json
import math
import os
import sys

with open("calls.jsonl", "a+") as calls:  # noqa: PTH123
    calls.seek(0)
    call = len(calls.readlines())
    gpus = os.environ.get("CUDA_VISIBLE_DEVICES")
    calls.write(json.dumps({"arguments": sys.argv[1:], "gpus": gpus, "pid": os.getpid()}) + "\n")
rate, steps = float(sys.argv[1]), int(sys.argv[2])
if os.path.exists("behaviour.py"):  # noqa: PTH110
    with open("behaviour.py") as behaviour:  # noqa: PTH123
        exec(behaviour.read())
slowness = (steps / 2000) ** -0.2
print("step 0: train loss 9.0, val loss 9.1")
print(f"train loss 0.1, val loss {2 + slowness + 0.05 * math.log(rate / 0.002 / slowness) ** 2}")
