import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

os.environ.setdefault("KERAS_BACKEND", "torch")

import keras
import numpy as np
import pytest

from bfo_tune import Curve
from bfo_tune.keras import BernsteinSchedule

pytestmark = pytest.mark.filterwarnings("error:BernsteinSchedule")

CURVE = Curve([0.1, 0.5, 0.2, 0.0])
PHASED = Curve(CURVE.coefficients, warmup=0.2, hold=0.3)

# The loss is the weight itself, so each update lowers it by the rate.
FIVE_UPDATES = """
import sys, keras, numpy as np, bfo_tune.keras

{setup}
for _ in range(5):
    before = model.get_weights()[0].item()
    model.train_on_batch(np.ones((1, 1)), np.zeros((1, 1)))
    print(before - model.get_weights()[0].item())
"""


def make(total_steps, curve=CURVE, wrap=lambda optimizer: optimizer, **options):
    """A model whose one weight has a gradient of one, as long as it stays positive."""
    layer = keras.layers.Dense(1, use_bias=False, kernel_initializer=keras.initializers.Constant(4))
    model = keras.Sequential([keras.Input((1,)), layer])
    model.compile(
        wrap(keras.optimizers.SGD(BernsteinSchedule(curve, total_steps), **options)), "mae"
    )
    return model


def fit(model, batches):
    """How far each batch moved the weight."""
    weights = [model.get_weights()[0].item()]
    watch = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda batch, logs: weights.append(model.get_weights()[0].item())
    )
    x, y = np.ones((batches, 1)), np.zeros((batches, 1))
    model.fit(x, y, batch_size=1, callbacks=[watch], verbose=0)
    return -np.diff(weights)


def at(schedule, steps):
    return keras.ops.convert_to_numpy(schedule(keras.ops.convert_to_tensor(steps)))


def test_follows_the_curve_then_holds_and_warns_once():
    model, rates = make(8), CURVE.steps(8)
    np.testing.assert_allclose(fit(model, 8), rates, atol=1e-6)
    with pytest.warns(UserWarning, match="total_steps=8.*new optimizer") as caught:
        np.testing.assert_allclose(fit(model, 4), [rates[-1]] * 4, atol=1e-6)
    assert sum(warning.category is UserWarning for warning in caught) == 1


@pytest.mark.parametrize("length", [3, 12])
def test_a_run_of_any_length_follows_the_whole_curve(length):
    moved = fit(make(length, PHASED.to_dict()), length)
    np.testing.assert_allclose(moved, PHASED.steps(length), atol=1e-6)


def test_follows_the_curve_inside_a_loss_scale_optimizer():
    moved = fit(make(8, wrap=keras.optimizers.LossScaleOptimizer), 8)
    np.testing.assert_allclose(moved, CURVE.steps(8), atol=1e-6)


def test_keras_refuses_a_callback_that_would_replace_the_rate():
    halve = keras.callbacks.LearningRateScheduler(lambda epoch, lr: lr / 2)
    with pytest.raises(TypeError, match="LearningRateSchedule"):
        make(8).fit(np.ones((1, 1)), np.zeros((1, 1)), callbacks=[halve], verbose=0)


@pytest.mark.skipif(keras.__version__ == "3.0.0", reason="It has no gradient accumulation")
def test_with_accumulation_total_steps_counts_batches():
    moved = fit(make(8, gradient_accumulation_steps=2), 8)
    np.testing.assert_allclose(moved, CURVE.steps(8) * np.tile([0, 1], 4), atol=1e-6)


@pytest.mark.parametrize("order", [0, 1, 10, 64])
@pytest.mark.parametrize("total", [1, 1000, 10**6])
@pytest.mark.parametrize("shares", [{}, {"warmup": 0.03}, {"warmup": 0.1, "hold": 0.7}])
def test_float32_keeps_even_the_small_last_rates(order, total, shares):
    curve = Curve([*np.random.default_rng(order).uniform(0, 1, order), 1e-9], **shares)
    steps = np.array([0, total // 3, total * 9 // 10, total - 1])
    expected = curve((steps + 0.5) / total)
    np.testing.assert_allclose(at(BernsteinSchedule(curve, total), steps), expected, rtol=1e-4)


def test_a_very_long_run_needs_no_table():
    rates = at(BernsteinSchedule(str(CURVE), 10**9), [0, 10**9 // 2, 2 * 10**9])
    np.testing.assert_allclose(rates, CURVE([0, 0.5, 1]), atol=1e-6)


def test_a_saved_model_goes_on_in_a_fresh_process(tmp_path):
    model = make(8, PHASED)
    fit(model, 3)
    model.save(tmp_path / "model.keras")
    code = FIVE_UPDATES.format(setup="model = keras.saving.load_model(sys.argv[1])")
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "model.keras"])
    np.testing.assert_allclose(list(map(float, output.split())), PHASED.steps(8)[3:], atol=1e-6)


@pytest.mark.skipif(not find_spec("jax"), reason="JAX is not installed")
def test_follows_the_curve_in_a_step_that_jax_compiles():
    setup = "from tests.test_keras import PHASED, make; model = make(8, PHASED)"
    code = FIVE_UPDATES.format(setup=setup)
    env = {**os.environ, "KERAS_BACKEND": "jax", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[1]
    output = subprocess.check_output([sys.executable, "-c", code], env=env, cwd=root)
    np.testing.assert_allclose(list(map(float, output.split())), PHASED.steps(8)[:5], atol=1e-6)


@pytest.mark.parametrize(
    ("version", "curve"), [(1, CURVE), (2, Curve([0.5, 0.25, 0.0], warmup=0.25, hold=0.25))]
)
def test_stored_configs_load_and_are_saved_again_as_version_2(version, curve):
    path = Path(__file__).parent / f"fixtures/keras_schedule_v{version}.json"
    saved = json.loads(path.read_text())
    schedule = keras.optimizers.schedules.deserialize(saved)
    np.testing.assert_allclose(at(schedule, np.arange(8)), curve.steps(8), rtol=1e-5)
    assert schedule.get_config() == {**saved["config"], "version": 2, "curve": str(curve)}
    with pytest.raises(ValueError, match="Upgrade bfo-tune"):
        BernsteinSchedule.from_config({**saved["config"], "version": 3})


def test_a_missing_backend_is_not_taken_for_a_missing_extra(tmp_path):
    code = "import sys; sys.modules['tensorflow'] = None; import bfo_tune.keras"
    env = {**os.environ, "KERAS_BACKEND": "tensorflow", "KERAS_HOME": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "KERAS_BACKEND" in result.stderr.splitlines()[-1]


def test_bad_input():
    with pytest.raises(TypeError, match="must be a Curve"):
        BernsteinSchedule(0.1, 8)
    with pytest.raises(TypeError, match="total_steps must be a whole number"):
        BernsteinSchedule(CURVE, 1347 / 64)
