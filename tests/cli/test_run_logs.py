"""Reading a metric from the output of real programs."""

import math
import random
import tracemalloc

import pytest

from bfo_tune.cli._run import metric


@pytest.fixture
def read(tmp_path):
    def read(text, name):
        (tmp_path / "log").write_bytes(text if isinstance(text, bytes) else text.encode())
        reading = metric.last_reading(tmp_path / "log", name)
        return reading and reading.value

    return read


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("step 9: train loss 1.1, val loss 1.23\n", "val loss", 1.23),
        ("val loss 4.0\nval   loss:\t1.23.\nsaving at step 5", "val loss", 1.23),
        ("{'eval_loss': '1.23', 'eval_runtime': '0.5'}", "eval_loss", 1.23),
        ('{"val/loss":-1.5e-3,"step":4}', "val/loss", -1.5e-3),
        ("{'loss': np.float64(2.5E+2)}", "loss", 250),
        ("val_loss=tensor(0.25, device='cuda:0')", "val_loss", 0.25),
        ("10%|█| 1/10 [00:01, val_loss=2]\r100%|██| 10/10 [00:09, val_loss=.5]\r", "val_loss", 0.5),
        ("val: 0.3\nval: 100%|██████| 5/5 [00:00]", "val", 0.3),
        ("val: 0.3\nval: 5it [00:01]", "val", 0.3),
        ("\x1b[1;32mval\x1b[0m \x1b[32mloss\x1b[0m: \x1b[36m1.23\x1b[0m\x1b[K", "val loss", 1.23),
        ("│\x1b[36m   val_loss   \x1b[0m│\x1b[35m  0.0712  \x1b[0m│", "val_loss", 0.0712),
        ("\b\b5/5 ━━━━ 1s - loss: 0.9 - val_loss: 1.0 - val_loss_2: 3", "loss", 0.9),
        ("INFO:root:loss 3\r\n[rank0]:loss 2\r\n", "loss", 2),
        ("val loss 1.23val loss 1.23\n\n", "val loss", 1.23),
        (" * Acc@1 76.13 Acc@5 92.86", "Acc@1", 76.13),
        ("acc (%) = 93.2%", "acc (%)", 93.2),
        ("# ppl 1,234.5, step 7", "# ppl", 1234.5),
        ("loss 1,step 234", "loss", 1),
        (b"\xff\xfe\x00 loss 2 \xe9", "loss", 2),
        ("точность: 0.9", "точность", 0.9),
        # A name that is the start or the end of another.
        ("loss 1 loss_scale 8 loss2 8 loss/aux 8 loss scale 8 loss-5 8 loss[0] 8", "loss", 1),
        ("loss 1 val_loss 8 eval/loss 8 kl.loss 8 val-loss 8 l1loss 8 --loss 8", "loss", 1),
        ("val_loss 1 eval_loss 8 best_val_loss 8 epoch=3-val_loss=8.ckpt", "val_loss", 1),
        ("loss 1, val loss 8\nTest loss 8", "loss", 1),
        ("val loss 1\nbest val loss 8", "val loss", 1),
        ("step 1 loss 8\nfinal loss 1", "loss", 1),
        ("test loss 8\ntest loss 1", "loss", 1),
        # No value.
        ("epoch loss\n1 0.3", "loss", None),
        ("loss: info, loss nanoseconds, loss 1.2.3", "loss", None),
        ("", "loss", None),
    ],
)
def test_the_last_value_of_the_name_is_read(read, text, name, value):
    assert read(text, name) == value


@pytest.mark.parametrize("word", ["nan", "NaN", "-nan", "'nan'", "inf", "-Infinity", "tensor(nan)"])
def test_a_divergence_replaces_an_earlier_value(read, word):
    assert not math.isfinite(read(f"loss: 1.0\nloss: {word}, step 3", "loss"))


@pytest.mark.parametrize("seed", range(20))
def test_no_place_of_a_line_in_a_long_log_changes_its_reading(read, seed):
    lines = "\nloss 7\nloss 1.25e-3\nval_loss 9\n"
    after = 2**20 - random.Random(seed).randrange(len(lines))
    assert read("x" * 99 + lines + ("step\r" * after)[:after], "loss") == 1.25e-3


def test_memory_does_not_grow_with_the_log(tmp_path):
    log = tmp_path / "log"
    log.write_bytes(b"val loss 1.5 " + b"x" * 2**26)
    tracemalloc.start()
    try:
        assert metric.last_reading(log, "val loss").value == 1.5 and len(metric.tail(log)) <= 4000
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
