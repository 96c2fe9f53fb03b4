from tests.updates import printed, recorded, run_script


def test_the_example_tests_each_rate_in_its_dearer_runs(capsys):
    with recorded() as runs:
        run_script("examples/two_optimizers.py", "--steps", 96)
    ratios = [muon[0] / adamw[0] for muon, adamw in zip(runs[::2], runs[1::2], strict=True)]
    dearer = [ratio for ratio, rates in zip(ratios, runs[::2], strict=True) if len(rates) > 6]
    assert len({round(ratio, 6) for ratio in dearer}) >= 3
    assert "muon_lr: linear decay" in printed(capsys.readouterr().out, "Recommended")
