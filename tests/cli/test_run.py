"""`bfo-tune run`: what the script gets, what the search records, and what is refused."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bfo_tune import Curve, Length, Schedule, Search, Size
from tests.cli.conftest import ROOT
from tests.cli.runs import COMMAND, OPTIONS, SCRIPT, behave, calls, states

SMALL = [*OPTIONS, "--budget", 0.25]


def test_a_search_finds_the_rate_and_ends_with_a_command_to_paste(run):
    awkward = [
        "a b",
        "it's",
        "$(touch hacked); `x`",
        '{"a": {"b": 1}}',
        "{}",
        "${lr}",
        "-1e-3",
        "--",
    ]
    result = run(*OPTIONS, "--", *COMMAND, *awkward, "{epoch}-{val_loss:.2f}", "{{step}}")
    search = Search.load("s.json")
    assert search.space == {
        "lr": Schedule(0, 0.03, "linear", warmup=0.03),
        "steps": Length(125, 2000),
    }
    assert search.done and search.spent == pytest.approx(3, abs=0.25)
    passed = [*awkward, "{epoch}-{val_loss:.2f}", "{step}"]
    for trial, call in zip(search.trials, calls(), strict=True):
        rate, steps, *rest = call["arguments"]
        assert (float(rate), int(steps)) == (trial.params["lr"].peak, trial.params["steps"])
        assert rest == passed and "e" not in rate
        assert f"val loss {trial.value}" in Path(f"s-runs/trial-{trial.id}.log").read_text()
    assert search.trials[0].params["lr"].peak == 3e-4 and search.trials[0].stage == "baseline"
    peak = search.recommend()["lr"].peak
    assert 0.002 / 1.5 < peak < 0.002 * 1.5
    assert f"peak {peak:.3g}, with the script's own decay" in result.out
    assert "That was read from: train loss 0.1, val loss 4.04" in result.err
    assert "full runs" in result.err and "100%" in result.err

    subprocess.run(result.out.splitlines()[-1], shell=True, check=True)
    assert calls()[-1]["arguments"] == [repr(peak), "2000", *passed]
    assert not Path("hacked").exists()
    assert run("best", "s.json").out == result.out.partition("Train with:")[0]
    assert json.loads(run("best", "s.json", "--json").out)["recommended"]["peaks"] == {"lr": peak}
    config = yaml.safe_load(run("best", "s.json", "--config", "transformers").out)
    assert config == {"learning_rate": peak}
    assert "complete" in run("status", "s.json").out
    run("report", "s.json")
    page = Path("report.html").read_text()
    assert "The script decayed lr in its own way" in page and "--confirm 3" in page


def test_every_kind_of_parameter_reaches_the_script(run):
    options = "--schedule lr 0 0.1 decreasing warmup=0..0.2 --size width 16=1 64=4 --int layers 1 3"
    words = [
        "{lr.curve}",
        "{lr.warmup_steps}",
        "--w={width}",
        "{layers}",
        "{act}",
        "{seed}",
        "{dir}",
    ]
    behave("assert not os.listdir(sys.argv[-1]); open(sys.argv[-1] + '/model', 'w').close()")
    choice = ["--choice", "act", "leaky relu", "{lr}"]
    result = run(*SMALL, *options.split(), *choice, "--", *COMMAND, *words)
    search = Search.load("s.json")
    assert search.space["width"] == Size({16: 1, 64: 4}) and search.space["lr"].log
    assert set(states()) == {"complete"}
    for trial, call in zip(search.trials, calls(), strict=True):
        curve, warmup, width, layers, act = call["arguments"][2:7]
        params = trial.params
        assert Curve.parse(curve) == params["lr"]
        assert int(warmup) == round(params["lr"].warmup * params["steps"])
        assert [width, int(layers), act] == [
            f"--w={params['width']}",
            params["layers"],
            params["act"],
        ]
    final = shlex.split(result.out.splitlines()[-1])
    seeds = [int(call["arguments"][-2]) for call in calls()] + [int(final[-2])]
    assert len(set(seeds)) == len(seeds) and max(seeds) < 2**31
    assert "--w=64" in final and not any(Path(final[-1]).iterdir())
    assert "The baseline has layers = 2 and act = leaky relu" in result.err


def test_a_maximised_metric_and_confirming_runs(run):
    behave("print('acc', 90 - math.log(rate / 0.002) ** 2 + call % 3 / 100)")
    run(
        *OPTIONS, "--metric", "acc:", "--mode", "max", "--budget", 2, "--confirm", 2, "--", *COMMAND
    )
    summary = Search.load("s.json").summary()
    assert summary.verdict == "better" and 0.001 < summary.params["lr"].peak < 0.004


def test_the_same_command_resumes_and_a_larger_budget_goes_on(run):
    first = run(*SMALL, "--", *COMMAND)
    made = Search.load("s.json").trials
    assert run(*SMALL, "--", *COMMAND).out == first.out and len(calls()) == len(made)
    run(*OPTIONS, "--budget", 0.5, "--", *COMMAND)
    run("edit", "s.json", "--schedule", "lr", 0, 0.1, "--budget", 0.75)
    run("run", "s.json", "--metric", "val loss", "--", *COMMAND)
    search = Search.load("s.json")
    assert search.trials[: len(made)] == made and 0.5 < search.spent <= 0.75


def test_a_new_search_gets_no_folder_of_an_old_one(run):
    behave("assert not os.listdir(sys.argv[-1]); open(sys.argv[-1] + '/model', 'w').close()")
    for _ in range(2):
        Path("s.json").unlink(missing_ok=True)
        run(*SMALL, "--", *COMMAND, "{dir}")
    assert len(list(Path("s-runs").glob("*/model"))) == len(calls()) == 2 * len(states())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["--", *COMMAND, "--token=secret"], "another command"),
        (["--metric", "train loss", "--", *COMMAND], "the metric 'val loss'"),
        (["--lr", 0.01, "--", *COMMAND], "differs in lr and the baseline"),
        (["--steps", 1000, "--", *COMMAND], "differs in steps"),
        (["--mode", "max", "--seed", 1, "--", *COMMAND], "differs in --mode and --seed"),
    ],
)
def test_another_search_on_the_same_file_is_refused(run, refused, change, message):
    run(*SMALL, "--", *COMMAND)
    Search.load("s.json").save("s.json")  # Whatever rewrites the file keeps what identifies it.
    assert message in refused(*SMALL, *change)
    assert "script.py" not in Path("s.json").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--", "no-such-program", "{lr}", "{steps}"], "There is no program 'no-such-program'"),
        (["--", "A=1", *COMMAND], "start it with env"),
        (["--", " ".join(["python", "x.py"])], "separate words"),
        (COMMAND, "Put -- between"),
        ([], "Give the command after --"),
        (["--", *COMMAND, "{step}"], "Did you mean {steps}?"),
        (["--", *COMMAND, "out/{LR}"], "Did you mean {lr}?"),
        (["--", *COMMAND, "{lr:.3g}"], "{lr:.3g} is no placeholder"),
        (["--", *COMMAND, "{lr.warmup}"], "Did you mean {lr.warmup_steps}?"),
        (["--", *COMMAND, "--wd={wd}"], "--float wd LOW HIGH"),
        (["--", *SCRIPT, "{lr}", "2000"], "never uses {steps}"),
        (["--", *SCRIPT, "{lr.warmup_steps}", "{steps}"], "never uses {lr}"),
        (["--float", "wd", 0, 1, "--", *COMMAND], "never uses {wd}"),
        (["--schedule", "lr", 0, 1, "decreasing", "--", *COMMAND], "only its peak"),
        (["--schedule", "lr", 0, 1, "cosine", "warmup=0..0.1", "--", *COMMAND], "warm-up of lr"),
        (["--schedule", "lr", 0, 1e-4, "cosine", "--", *COMMAND], "baseline must lie"),
        (["--int", "n", 1, 9, "--confirm", 2, "--", *COMMAND, "{n}"], "baseline lacks n"),
        (["--size", "width", 16, 64, "--", *COMMAND, "{width}"], "16=COST"),
        (["--gpus", "0,1", "--workers", 3, "--", *COMMAND], "need 3 GPUs"),
        (["--gpus-per-trial", 2, "--", *COMMAND], "needs the GPUs"),
        (["--gpus", 0, "--ray", "auto", "--", *COMMAND], "Ray hands out"),
    ],
)
def test_a_mistake_is_refused_before_any_run(refused, words, message):
    assert message in refused(*OPTIONS, *words)
    assert not Path("s-runs").exists()


def test_a_search_without_a_length_needs_a_budget(refused):
    words = ["run", "s.json", "--lr", 0.1, "--metric", "loss", "--", *SCRIPT, "{lr}"]
    assert "--budget" in refused(*words)
    assert "Give --steps" in refused(*words, "{lr.warmup_steps}")


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    ("code", "message", "shown"),
    [
        ("print('val loss 1'); raise OSError('no data')", "failed with exit status 1", "no data"),
        ("print('10%\\r\\x1b[1mdone'); sys.exit()", "never printed 'val loss'", "ends:\n\ndone\n"),
        ("print('val loss inf'); sys.exit(2)", "failed with exit status 2", "val loss inf"),
        ("os.kill(os.getpid(), 9)", "was ended by signal 9", "It printed nothing"),
    ],
)
def test_a_first_trial_without_a_result_stops_the_search(run, code, message, shown, workers):
    behave(f"import time; time.sleep(0.3 * (rate == 3e-4)); {code}")
    error = run(*OPTIONS, "--workers", workers, "--", *COMMAND, "val loss 7", status=1).err
    assert f"The first trial {message}" in error and shown in error
    assert set(states()) == {"cancelled"} and Search.load("s.json").spent == 0
    assert len(calls()) == 1 or workers > 1
    behave("")
    assert "starts anew" in run(*SMALL, "--", *COMMAND, "mended").err
    assert set(states()) == {"complete"}


def test_later_failures_count_and_nan_is_a_divergence(run):
    behave(
        "if call == 1: print('val loss 0.1'); sys.exit(3)\n"
        "if call == 2: sys.exit()\n"
        "if call == 3: print('val loss 2, val loss nan'); sys.exit(1)\n"
    )
    error = run(*OPTIONS, "--budget", 1, "--", *COMMAND).err
    assert states()[:5] == ["complete", "failed", "failed", "diverged", "complete"]
    assert "failed with exit status 3; see" in error and Search.load("s.json").done


def test_a_search_in_which_all_diverge_recommends_nothing(run):
    behave("print('val loss inf'); sys.exit()")
    assert "nothing to recommend" in run(*SMALL, "--", *COMMAND, status=1).err


def test_each_gpu_has_one_trial_at_a_time_and_a_free_worker_does_not_wait(run):
    # The first trial ends only after three others, which the second worker has to make alone.
    behave(
        "import time\n"
        "os.mkdir(gpus)\n"
        "while rate == 3e-4 and len(open('calls.jsonl').readlines()) < 4: time.sleep(0.01)\n"
        "os.rmdir(gpus)\n"
    )
    run(*SMALL, "--gpus", "0,1,2,5", "--gpus-per-trial", 2, "--", *COMMAND)
    assert set(states()) == {"complete"}
    assert sorted(call["gpus"] for call in calls()[:4]) == ["0,1", "2,5", "2,5", "2,5"]


def test_the_streams_are_read_in_the_order_of_writing(run):
    behave(
        "streams = [sys.stdout, sys.stderr][:: 1 if call % 2 else -1]\n"
        "for value, stream in zip((9, call), streams): print('val loss', value, file=stream)\n"
        "sys.exit()"
    )
    run(*SMALL, "--", *COMMAND)
    assert [trial.value for trial in Search.load("s.json").trials] == list(range(len(calls())))


def test_a_curve_is_printed_as_a_trainers_settings(run, refused):
    curve = Curve.linear(3e-5, warmup=0.1, hold=0.5)
    space = {"lr": Schedule(0, 1e-3, warmup=0.1, hold=0.5), "steps": Length(10, 200)}
    search = Search({**space, "width": Size({"a\nb: 1": 2, "c": 1})})
    search.add({"lr": curve, "steps": 200, "width": "a\nb: 1"}, 1.0)
    search.save("s.json")
    curve = search.recommend()["lr"]
    text = run("best", "s.json", "--config", "transformers").out
    assert yaml.safe_load(text) == curve.to_config(200) and "# Also use width" in text
    assert "--total-steps" in refused("best", "s.json", "--config", "timm")
    text = run("best", "s.json", "--config", "timm", "--total-steps", 30).out
    assert yaml.safe_load(text) == curve.to_config(30, "timm")
    run("report", "s.json")
    assert "num_decay_steps: 80" in Path("report.html").read_text()
    (asked,) = json.loads(run("ask", "s.json", "--json").out)
    assert asked["peaks"] == {"lr": Search.load("s.json").trials[-1].params["lr"].peak}


def test_a_stored_search_still_knows_its_command(run, refused, monkeypatch):
    shutil.copy(ROOT / "tests/fixtures/search_v4_script.json", "s.json")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    command = ["python", "train.py", "--lr", "{lr}", "--max-steps", "{steps}"]
    assert "--max-steps 2000" in run(*SMALL, "--", *command).out
    assert "another command" in refused(*SMALL, "--", *command, "--fast")


def test_braces_that_would_be_refused_can_be_doubled(run):
    run(*SMALL, "--", *COMMAND, "--name={{epoch}}", "{{lr}}", "{{ x }}", "{'seed': 1}", "{seed: 1}")
    passed = ["--name={epoch}", "{lr}", "{{ x }}", "{'seed': 1}", "{seed: 1}"]
    assert calls()[0]["arguments"][2:] == passed


def test_a_script_that_opens_its_own_streams_loses_no_output(run):
    behave("print('val loss 3'); open('/dev/stderr', 'w').write('done'); sys.exit()")
    run(*SMALL, "--", *COMMAND)
    assert Path("s-runs/trial-0.log").read_text().endswith("val loss 3\ndone")


def test_a_searched_warmup_is_stated_although_the_script_has_its_own_decay(run):
    options = ["--schedule", "lr", 0, 0.03, "cosine", "warmup=0.05..0.2", "--confirm", 1]
    result = run(*SMALL, *options, "--", *COMMAND, "{lr.warmup_steps}")
    share = f"a warm-up of {100 * Search.load('s.json').recommend()['lr'].warmup:.3g}%"
    assert share in result.out and share in run("best", "s.json", "--config", "timm").out
    assert "The command has no {seed}" in result.err


def test_a_file_from_init_is_run_as_it_is_defined(run, refused):
    run("init", "s.json", "--mode", "max", "--float", "lr", 1e-4, 1e-2, "log", "--budget", 4)
    run("ask", "s.json")
    words = ["--metric", "val loss", "--", *SCRIPT, "{lr}", 2000]
    assert "differs in lr" in refused("run", "s.json", "--lr", 1e-3, *words)
    assert "Cancelled trial 0" in run("run", "s.json", *words).err
    assert states() == ["cancelled", *["complete"] * 4] and Search.load("s.json").mode == "max"
