from tests.updates import printed, recorded, run_script


def test_the_example_trains_the_widest_model_once_for_each_method(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    with recorded() as runs:
        run_script("examples/transformer.py", "--pieces", 256, "--budget", 0.02)
    output = capsys.readouterr().out
    assert "width: 128; pieces: 256" in printed(output, "Recommended") and "untested" in output
    assert len(runs) > 27 + 2 + 4 and float(printed(output, "With the grid's winner")) < 4.85
    assert float(printed(output, "Validation loss")) < 4  # Guessing gives 4.85.
    assert len(list(tmp_path.glob("sweep-*.png"))) == 3
