"""The Banking77 example, on a tiny random model and made-up questions."""

import csv

import pytest
import torch
from transformers import BertConfig, BertModel, BertTokenizer

from examples import banking77 as example
from tests.updates import as_trainers_own, printed, recorded, run_script, winner

WORDS = ["card", "refund"]
STEPS = 64


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder that holds both the model and the data."""
    monkeypatch.chdir(tmp_path)
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *WORDS]
    BertTokenizer({token: n for n, token in enumerate(tokens)}).save_pretrained(tmp_path)
    sizes = {"hidden_size": 128, "intermediate_size": 8, "num_attention_heads": 1}
    torch.manual_seed(0)
    config = BertConfig(vocab_size=7, num_hidden_layers=1, initializer_range=0.1, **sizes)
    BertModel(config).save_pretrained(tmp_path)
    for name, count in (("train.csv", 20), ("test.csv", 3)):
        rows = [(f"{word},\n" * (1 + n % 3), word) for word in WORDS for n in range(count)]
        with (tmp_path / name).open("w", newline="") as file:
            csv.writer(file).writerows([("text", "category"), *rows])
    return str(tmp_path)


def test_the_example_keeps_its_budget_and_trains_with_the_winner(folder, capsys):
    options = ["--model", folder, "--data-dir", folder, "--steps", STEPS]
    with recorded() as runs:
        run_script("examples/banking77.py", *options)
    output = capsys.readouterr().out
    *trials, final = runs
    assert 3 * STEPS < sum(map(len, trials)) <= 4 * STEPS and min(map(len, trials)) < STEPS
    curve = winner(output)
    assert final in (pytest.approx(curve.steps(STEPS).tolist()), as_trainers_own(curve, STEPS))
    assert (curve.steps(STEPS).tolist() in trials) == ("untested" not in output)
    # Each question repeats its intent's name, so a model that was trained gets all of them right.
    assert printed(output, "Test accuracy") == "100.00%"
    assert float(printed(output, "Validation loss")) < 0.1


def test_rows_come_from_the_address_without_a_folder(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(example, "DATA", tmp_path.as_uri())
    rows = example.read("test.csv", None)
    assert len(rows) == 6 and rows[1] == {"text": "card,\ncard,\n", "category": "card"}
