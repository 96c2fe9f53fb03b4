"""A curve as text, as a dict, in a config file, in a pickle and as Python source."""

import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from omegaconf import OmegaConf

from bfo_tune import Curve

FIXTURES = Path(__file__).parent / "fixtures"
COEFFICIENTS = [0.1, 0.07, 1 / 30, 0.0001]
PLAIN, PHASED = Curve(COEFFICIENTS), Curve(COEFFICIENTS, warmup=0.03, hold=0.25)
CURVES = [PLAIN, PHASED, Curve([3e-4, 1e-5], warmup=1e-4), Curve([1.0], hold=0.5)]


@pytest.mark.parametrize(("curve", "version"), [(PLAIN, 1), (PHASED, 2)])
def test_stored_text_opens(curve, version):
    assert Curve.parse((FIXTURES / f"curve_v{version}.json").read_text()) == curve


def test_every_curve_is_written_in_version_2():
    assert str(PHASED) == (FIXTURES / "curve_v2.json").read_text().strip()
    stored = json.loads((FIXTURES / "curve_v1.json").read_text())
    assert json.loads(str(PLAIN)) == {**stored, "version": 2, "warmup": 0.0, "hold": 0.0}


def test_stored_pickles_open():
    version_1 = b"cbfo_tune.curve\nCurve\n((F0.5\nF0.0\nttR."
    assert pickle.loads(version_1) == Curve([0.5, 0.0])
    assert pickle.loads((FIXTURES / "curve_v2.pkl").read_bytes()) == PHASED


@pytest.mark.parametrize("curve", CURVES)
def test_every_form_is_lossless(curve):
    fields = curve.to_dict()
    assert repr(json.loads(json.dumps(fields))) == repr(fields)
    forms = [
        curve,
        str(curve),
        fields,
        json.loads(str(curve)),
        yaml.safe_load(str(curve)),
        yaml.safe_load(yaml.safe_dump(fields)),
        OmegaConf.create(fields),
        eval(repr(curve)),
        pickle.loads(pickle.dumps(curve)),
        copy.deepcopy(curve),
    ]
    assert {Curve.parse(form) for form in forms} == {curve}


@pytest.mark.parametrize("load", [yaml.safe_load, OmegaConf.create])
def test_a_config_file_written_by_hand(load):
    config = load("plain: [3e-4, 0]\nwarm: {coefficients: [3e-4, 0], warmup: 1e-2}")
    assert Curve.parse(config["plain"]) == Curve.linear(3e-4)
    assert Curve.parse(config["warm"]) == Curve.linear(3e-4, warmup=0.01)


@pytest.mark.parametrize("kind", [tuple, np.array, json.dumps])
def test_coefficients_alone(kind):
    assert Curve.parse(kind(COEFFICIENTS)) == PLAIN


def test_a_warm_up_added_to_version_1_by_hand_is_not_dropped():
    edited = {"version": 1, "coefficients": COEFFICIENTS, "warmup": 0.03, "hold": 0.25}
    assert Curve.parse(edited) == Curve.parse(json.dumps({**edited, "note": "mine"})) == PHASED


@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        (0.1, TypeError, r"Curve\(\[rate\]\)"),
        (None, TypeError, "must be a Curve"),
        ({0.1, 0.0}, TypeError, "must be a Curve"),
        ({"peak": 0.1}, ValueError, "no list of coefficients"),
        ({"coefficients": "01"}, ValueError, "no list of coefficients"),
        ({"coefficients": [1, 0], "warm_up": 0.1}, ValueError, "'warm_up' is not one of"),
        ({"coefficients": [1, 0], "warmup": 100}, ValueError, "no room"),
        ({"coefficients": [1, 0], "version": 3}, ValueError, "upgrade"),
        (["fast", "slow"], ValueError, "one number"),
        (range(10**12), ValueError, "limited to 64"),
    ],
)
def test_bad_input(value, error, message):
    with pytest.raises(error, match=message):
        Curve.parse(value)


def test_exported_functions_run_without_any_package():
    call = "print([lr_at(step, 70) for step in range(72)])\n"
    program = "".join(curve.to_python("lr_at") + call for curve in CURVES)
    printed = subprocess.check_output([sys.executable, "-I", "-S", "-c", program], text=True)
    for curve, line in zip(CURVES, printed.splitlines(), strict=True):
        np.testing.assert_allclose(json.loads(line), np.pad(curve.steps(70), (0, 2), "edge"))


@pytest.mark.parametrize("curve", [PLAIN, PHASED, Curve(np.linspace(1, 0, 65), hold=0.1)])
def test_exported_functions_run_under_jit(curve):
    jax = pytest.importorskip("jax")
    names = {}
    exec(curve.to_python(), names)
    total = 10**6
    steps = np.array([0, 20_000, 100_000, 600_000, total - 1, total + 5])
    expected = curve((np.minimum(steps, total - 1) + 0.5) / total)
    traced = jax.jit(names["schedule"])
    np.testing.assert_allclose([traced(step, total) for step in steps], expected, rtol=1e-4)
