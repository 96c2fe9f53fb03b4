"""`bfo-tune run` on two programs that know nothing of it: `trl sft` and a LightningCLI script."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from tokenizers import Tokenizer, models, pre_tokenizers
from torch.nn.functional import cross_entropy
from transformers import LlamaConfig, LlamaForCausalLM, PreTrainedTokenizerFast

from bfo_tune import Search
from integrations.script.digits import Digits

ROOT = Path(__file__).parents[2]


def run_recipe(name, *arguments, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT), "HF_HUB_OFFLINE": "1"}
    environment["HF_HOME"] = str(folder / "cache")
    recipes = Path(shutil.copytree(ROOT / "integrations/script", folder / "recipes"))
    with (recipes / "sft.yaml").open("a") as config:
        config.write("use_cpu: true\nbf16: false\n")
    command = [recipes / name, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def save_model_and_data(folder):
    words = ["<pad>", "<eos>", "one", "two", "three"]
    tokenizer = Tokenizer(models.WordLevel({word: n for n, word in enumerate(words)}, "<pad>"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer = PreTrainedTokenizerFast(
        tokenizer_object=tokenizer, pad_token="<pad>", eos_token="<eos>"
    )
    tokenizer.save_pretrained(folder / "model")
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 1}
    config = LlamaConfig(vocab_size=5, num_hidden_layers=1, eos_token_id=1, **sizes)
    LlamaForCausalLM(config).save_pretrained(folder / "model")
    (folder / "data").mkdir()
    for split in ("train", "test"):
        line = json.dumps({"text": "one two three one two three"})
        (folder / "data" / f"{split}.jsonl").write_text(f"{line}\n" * 16)


def test_trl_trains_with_each_trials_rate_and_length(tmp_path):
    save_model_and_data(tmp_path)
    options = ["--lr", 0.01, "--length", "steps", 20, 21, "--budget", 1]
    run_recipe("trl.sh", "model", "data", *options, folder=tmp_path)
    (trial,) = Search.load(tmp_path / "sft.json").trials
    log = (tmp_path / "sft-runs/trial-0.log").read_text()
    losses = [float(x) for x in re.findall(r"'eval_loss': '?([\d.]+)", log)]
    assert len(losses) == 2 and trial.value == losses[1] < losses[0]
    steps = trial.params["steps"]
    assert f"{steps}/{steps}" in log
    rate_at_10 = float(re.search(r"'learning_rate': '?([\d.e-]+)", log)[1])
    assert rate_at_10 == pytest.approx(0.0063, rel=0.1)


def test_lightning_trains_with_each_trials_settings(tmp_path):
    run_recipe("lightning.sh", "--budget", 0.25, folder=tmp_path)
    trials = Search.load(tmp_path / "digits.json").trials
    assert len(trials) == 4
    for trial in trials:
        (config,) = (tmp_path / f"digits-runs/trial-{trial.id}").glob("**/config.yaml")
        settings = yaml.safe_load(config.read_text())
        optimizer = settings["optimizer"]["init_args"]
        assert optimizer["lr"] == trial.params["lr"].peak
        assert optimizer["weight_decay"] == trial.params["weight_decay"]
        assert settings["trainer"]["max_epochs"] == trial.params["epochs"]
        (checkpoint,) = config.parent.glob("checkpoints/*.ckpt")
        assert trial.value == pytest.approx(loss_of(checkpoint), rel=0.01)


def loss_of(checkpoint):
    model = Digits.load_from_checkpoint(checkpoint)
    ((pixels, labels),) = model.val_dataloader()
    return cross_entropy(model.network(pixels), labels).item()
