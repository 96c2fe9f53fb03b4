"""The Banking77 example and its benchmark, on a tiny random model and made-up questions."""

import csv
import json

import pytest
from transformers import BertConfig, BertModel, BertTokenizer

from benchmarks import banking77 as benchmark
from bfo_tune import Curve
from examples import banking77 as example
from tests.updates import printed, recorded, run_script, winner

WORDS = ["card", "refund"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder that holds both the model and the data."""
    monkeypatch.chdir(tmp_path)
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *WORDS]
    BertTokenizer({token: n for n, token in enumerate(tokens)}).save_pretrained(tmp_path)
    sizes = {"hidden_size": 8, "intermediate_size": 8, "num_attention_heads": 1}
    BertModel(BertConfig(vocab_size=7, num_hidden_layers=1, **sizes)).save_pretrained(tmp_path)
    for name, count in (("train.csv", 20), ("test.csv", 3)):
        rows = [(f"{word},\n" * (1 + n % 3), word) for word in WORDS for n in range(count)]
        with (tmp_path / name).open("w", newline="") as file:
            csv.writer(file).writerows([("text", "category"), *rows])
    return str(tmp_path)


def test_the_example_keeps_its_budget_and_trains_with_the_winner(folder, capsys):
    with recorded() as runs:
        run_script("examples/banking77.py", "--model", folder, "--data-dir", folder, "--steps", 16)
    output = capsys.readouterr().out
    *trials, final = runs
    assert 3 * 16 < sum(map(len, trials)) <= 4 * 16 and min(map(len, trials)) < 16
    assert final == pytest.approx(winner(output).steps(16).tolist()) and final in trials
    assert printed(output, "Test accuracy") in [f"{right / 6:.2%}" for right in range(7)]


def test_rows_come_from_the_address_without_a_folder(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(example, "DATA", tmp_path.as_uri())
    rows = example.read("test.csv", None)
    assert len(rows) == 6 and rows[1] == {"text": "card,\ncard,\n", "category": "card"}


def test_the_benchmark_resumes_and_makes_no_run_twice(folder, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(benchmark, "SEEDS", (0, 1))
    monkeypatch.setattr(benchmark, "PEAKS", (5e-5, 1e-2))
    path = tmp_path / "runs.jsonl"
    command = ["--model", folder, "--data-dir", folder, "--steps", "4", "--results", str(path)]
    with recorded() as rates:
        benchmark.main(command)
    table = capsys.readouterr().out.split("| Method")[1]
    lines = path.read_text().splitlines(keepends=True)
    runs = [json.loads(line) for line in lines]
    assert len({(run["rate"], run["steps"], run["seed"]) for run in runs}) == len(runs)
    for run, used in zip(runs, rates, strict=True):
        if isinstance(run["rate"], float):
            assert used == pytest.approx([run["rate"] * share / 3 for share in (0, 3, 2, 1)])
        else:
            assert used == pytest.approx(Curve.parse(run["rate"]).steps(run["steps"]).tolist())

    # The last three lines reach back into the last search.
    path.write_text("".join(lines[:-3]))
    with recorded() as repeated:
        benchmark.main(command)
    assert repeated == rates[-3:] and path.read_text() == "".join(lines)
    assert capsys.readouterr().out.split("| Method")[1] == table

    # A trial may stand in for a run of its own only if the two give the same result.
    trial = next(run for run in runs if isinstance(run["rate"], str) and run["steps"] == 4)
    alone = benchmark.Experiment(folder, folder, 4, tmp_path / "alone.jsonl")
    assert alone.run(Curve.parse(trial["rate"]), trial["seed"]) == trial
