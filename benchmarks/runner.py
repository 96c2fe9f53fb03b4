"""Measure what `bfo-tune run` costs besides its trials: python -m benchmarks.runner

The trials are a shell script that does nothing but print, so nearly all the time is the runner's.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from bfo_tune import Search

# Prints $3 bytes of progress, before or after a loss that has its valley at a rate of 0.002.
SCRIPT = """
result() { awk "BEGIN { print \\"val loss\\", 2 + log($1 / 0.002)^2 / 20 + 9 / $2 }"; }
[ "$4" = first ] && result $1 $2
[ "$3" = 0 ] || yes 'step 100: train loss 2.3456, 10%|###   | 10/100 [00:01<00:09]' | head -c $3
echo
[ "$4" = first ] || result $1 $2
"""
SAMPLING_INTERVAL = 0.01


def measure(options: str, log_bytes: int = 0, place: str = "last") -> tuple[int, float, float]:
    """Run a search, and return its trials, its seconds and the runner's peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        search, script = Path(folder, "search.json"), Path(folder, "train.sh")
        script.write_text(SCRIPT)
        command = [sys.executable, "-m", "bfo_tune", "run", search, "--lr", "3e-4", "--seed", "0"]
        command += ["--metric", "val loss", *options.split(), "--", "sh", script, "{lr}"]
        command += ["{steps}" if "--steps" in options else "2000", str(log_bytes), place]
        start, peak = time.perf_counter(), 0
        runner = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while runner.poll() is None:
            peak = max(peak, runner.memory_info().rss)
            time.sleep(SAMPLING_INTERVAL)
        seconds = time.perf_counter() - start
        complete = sum(trial.state == "complete" for trial in Search.load(search).trials)
        return complete, seconds, peak / 1e6


def main() -> None:
    for budget in (3, 20):
        trials, seconds, _ = measure(f"--steps 2000 --budget {budget}")
        print(f"{trials} trials: {seconds / trials:.3f} s each, with the start and the summary.")
    for log_bytes, place in ((0, "last"), (10**9, "last"), (10**9, "first")):
        _, seconds, megabytes = measure("--budget 1", log_bytes, place)
        print(f"{log_bytes} bytes of log, result {place}: {megabytes:.0f} MB, {seconds:.1f} s.")


if __name__ == "__main__":
    main()
