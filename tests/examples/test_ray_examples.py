import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from ray.tune import ExperimentAnalysis

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_demo_ends_with_a_verdict_a_picture_a_report_and_code_that_runs(tmp_path):
    command = [sys.executable, EXAMPLES / "demo.py"]
    demo = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert demo.returncode == 0, demo.stderr
    assert not re.search(r"INFO|Warning|Trial status|tensorboard", demo.stdout + demo.stderr)
    assert "9.00/9 full runs" in demo.stderr and "for the search, and 6 more" in demo.stdout
    verdict = re.search(r"Verdict: (\w+\. It rests on 3 fresh runs)", demo.stdout)[1]
    assert float(re.search(r"Expected result: ([\d.]+)", demo.stdout)[1]) < 0.3
    assert verdict.partition(". ")[2] in (tmp_path / "report.html").read_text(encoding="utf-8")
    for picture in ("best_schedule.png", "sweep.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    assert "Best peak: " in demo.stdout and "A shorter run" not in demo.stdout

    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)])
    code = re.sub(r"(?m)^ +", "", demo.stdout.split("To train with it:")[1])
    exec(code, names := {"optimizer": optimizer, "total_steps": 10_000})
    peak = float(re.search(r"peak ([\d.e-]+),", demo.stdout)[1])
    assert max(names["curve"].steps(1000)) == pytest.approx(peak, rel=0.01)
    assert optimizer.param_groups[0]["lr"] == pytest.approx(names["curve"].steps(10_000)[0])


def test_the_short_example_finds_a_curve_that_learns(ray_session, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(EXAMPLES / "ray_tune.py"), run_name="__main__")
    assert 9 < example["search"].spent <= 10 and not example["results"].errors
    assert example["search"].summary().value < 0.6
    assert example["search"].recommend() == example["best"].config


def test_a_trial_asks_for_resources_by_its_size(ray_session, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(torch, "set_num_threads", lambda threads: None)
    example = runpy.run_path(str(EXAMPLES / "ray_sizes.py"), run_name="__main__")
    asked = {
        (trial.config["width"], trial.placement_group_factory.required_resources["CPU"])
        for trial in ExperimentAnalysis(example["results"].experiment_path).trials
    }
    assert asked < set(example["CPUS"].items()) and {cpus for _, cpus in asked} == {0.5, 1}
    assert example["search"].spent <= 0.25 and not example["results"].errors
    assert float(re.search(r"one full run with it: (.*)", capsys.readouterr().out)[1]) < 0.6
