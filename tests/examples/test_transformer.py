from tests.updates import printed, recorded, run_script


def test_the_example_trains_the_widest_model_only_once(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    with recorded() as runs:
        run_script("examples/transformer.py", "--steps", 32, "--budget", 0.02)
    output = capsys.readouterr().out
    assert "width: 128; steps: 32" in printed(output, "Recommended") and "untested" in output
    assert len(runs[-1]) == 32 and max(map(len, runs[:-1])) < 32
    assert float(printed(output, "Validation loss")) < 4  # Guessing gives 4.85.
    assert (tmp_path / "sweep.png").exists()
