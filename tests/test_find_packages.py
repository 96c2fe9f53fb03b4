"""Set-ups built on other packages, each tuned and then trained."""

import lightning
import numpy as np
import pytest
import torch
from transformers import BertConfig, BertModel

from bfo_tune import Search, huggingface
from bfo_tune import lightning as bfo_lightning
from tests import modules, trainers
from tests.updates import recorded, weights

pytestmark = [
    pytest.mark.usefixtures("no_collection"),
    pytest.mark.filterwarnings("error:Bernstein", "ignore:.*does not have many workers"),
]


def test_torch_ema_averages_the_final_fit_alone():
    torch_ema = pytest.importorskip("torch_ema")

    class Averaged(modules.Module):
        def __init__(self, schedule=None):
            super().__init__(schedule)
            self.ema = torch_ema.ExponentialMovingAverage(self.parameters(), 0.9)

        def on_train_batch_end(self, *args):
            self.ema.update()

        def validation_step(self, batch):
            with self.ema.average_parameters():
                super().validation_step(batch)

    trainer, model, data = modules.make(), Averaged(), modules.loaders()
    curve = bfo_lightning.find_schedule(trainer, model, budget=2, seed=0, **data).params["lr"]
    trainer.fit(model, **data)
    fresh = Averaged(lambda m, o: bfo_lightning.scheduler_config(m.trainer, o, curve))
    modules.make().fit(fresh, **data)
    assert model.ema.num_updates == 16
    torch.testing.assert_close(model.ema.shadow_params, fresh.ema.shadow_params, rtol=0, atol=0)


def test_timms_layer_decay_is_kept():
    timm = pytest.importorskip("timm")
    from timm.optim import create_optimizer_v2
    from timm.scheduler import CosineLRScheduler

    class Vision(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            sizes = {"img_size": 2, "patch_size": 1, "embed_dim": 4, "depth": 2, "num_heads": 1}
            self.net = timm.models.VisionTransformer(in_chans=1, num_classes=2, **sizes)

        def training_step(self, batch):
            return torch.nn.functional.cross_entropy(self.net(batch[0].view(-1, 1, 2, 2)), batch[1])

        def validation_step(self, batch):
            self.log("val_loss", self.training_step(batch))

        def configure_optimizers(self):
            optimizer = create_optimizer_v2(self.net, "adamw", lr=0.01, layer_decay=0.5)
            scheduler = CosineLRScheduler(optimizer, 16, t_in_epochs=False)
            return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

        def lr_scheduler_step(self, scheduler, metric):
            scheduler.step_update(self.global_step)

    trainer, model, data = modules.make(), Vision(), modules.loaders()
    found = bfo_lightning.find_schedule(trainer, model, budget=1, seed=0, **data)
    assert "stands in" not in str(found)
    with recorded(group=0) as lowest, recorded(group=-1) as highest:
        trainer.fit(model, **data)
    scales = [group["lr_scale"] for group in trainer.optimizers[0].param_groups]
    assert scales[0] < scales[-1] == 1 and highest == [found.params["lr"].steps(16).tolist()]
    np.testing.assert_allclose(lowest, scales[0] * np.array(highest))


def test_sentence_transformers_is_scored_by_its_evaluator(tmp_path):
    st, datasets = pytest.importorskip("sentence_transformers"), pytest.importorskip("datasets")
    from sentence_transformers.sentence_transformer import evaluation, losses

    torch.manual_seed(0)
    sizes = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 1}
    BertModel(BertConfig(vocab_size=8, intermediate_size=8, **sizes)).save_pretrained(tmp_path)
    trainers.tokenizer().save_pretrained(tmp_path)
    model = st.SentenceTransformer(str(tmp_path), device="cpu", local_files_only=True)
    pairs = {"first": list("abcdefga"), "second": list("badcfegc"), "score": [1, 1, 0, 0] * 2}
    options = {"max_steps": 16, "learning_rate": 0.01, **trainers.QUIET}
    trainer = st.SentenceTransformerTrainer(
        model,
        st.SentenceTransformerTrainingArguments(str(tmp_path / "out"), **options),
        train_dataset=datasets.Dataset.from_dict(pairs),
        loss=losses.CosineSimilarityLoss(model),
        evaluator=evaluation.EmbeddingSimilarityEvaluator(*pairs.values(), name="dev"),
    )
    before, history = weights(model), list(model.model_card_data.training_logs)
    found = huggingface.find_schedule(trainer, budget=1, path=tmp_path / "search", seed=0)
    assert Search.load(tmp_path / "search" / "search.json").mode == "max"
    assert "Metric: eval_dev_spearman_cosine (higher is better)" in str(found)
    assert weights(model) == before and model.model_card_data.training_logs == history
    trainers.assert_follows(trainer, trainers.final_rates(trainer), found.params["lr"])
    model.save_pretrained(str(tmp_path / "final"))
    card = (tmp_path / "final" / "README.md").read_text()
    assert f"`learning_rate`: {found.params['lr'].peak}" in card


def test_lora_on_four_bit_weights_trains_as_if_no_search_had_run(tmp_path):
    pytest.importorskip("bitsandbytes")
    peft = pytest.importorskip("peft")
    from transformers import AutoModelForCausalLM, BitsAndBytesConfig, LlamaConfig

    torch.manual_seed(0)
    sizes = {"hidden_size": 64, "intermediate_size": 64, "num_hidden_layers": 1}
    config = LlamaConfig(vocab_size=8, num_attention_heads=1, **sizes)
    AutoModelForCausalLM.from_config(config).save_pretrained(tmp_path / "base")

    def build():
        options = {
            "quantization_config": BitsAndBytesConfig(load_in_4bit=True),
            "device_map": "cpu",
        }
        base = AutoModelForCausalLM.from_pretrained(tmp_path / "base", **options)
        torch.manual_seed(0)
        model = peft.get_peft_model(base, peft.LoraConfig(r=2, target_modules=["v_proj"]))
        data = {"model": model, "train_dataset": trainers.TOKENS, "eval_dataset": trainers.TOKENS}
        return trainers.make(tmp_path, parts=data, max_steps=16, optim="adamw_8bit")

    trainer = build()
    terms = {"budget": 1, "seed": 0, "shape": "linear", "path": tmp_path / "search"}
    curve = huggingface.find_schedule(trainer, **terms).params["lr"]
    trainers.assert_follows(trainer, trainers.final_rates(trainer), curve)
    fresh = build()
    fresh.args.learning_rate = curve.peak
    fresh.train()
    assert any(weight.dtype == torch.uint8 for weight in trainer.model.parameters())
    assert weights(trainer.model) == weights(fresh.model)


def test_a_layer_that_lightning_quantizes_on_its_way_to_the_device_keeps_its_weights():
    bitsandbytes = pytest.importorskip("bitsandbytes")

    def build(schedule=None):
        model = modules.Module(schedule)
        # On processors with AVX512-BF16, validation repacks the weights in blocks of 32 outputs.
        quantized = bitsandbytes.nn.Linear4bit(64, 32, bias=False, quant_type="nf4")
        layers = torch.nn.Linear(4, 64), quantized, torch.nn.Linear(32, 4)
        model.first = torch.nn.Sequential(*layers)
        return model

    trainer, model, data = modules.make(), build(), modules.loaders()
    curve = bfo_lightning.find_schedule(trainer, model, budget=1, seed=0, **data).params["lr"]
    trainer.fit(model, **data)
    fresh = build(lambda m, o: bfo_lightning.scheduler_config(m.trainer, o, curve))
    modules.make().fit(fresh, **data)
    assert weights(model) == weights(fresh)
