import pandas as pd
import pytest

from fastbcbf import load
from fastbcbf.reporting import style
from tests.cli.driving import invoke, run
from tests.study.folders import HOSTILE, alter, copy, from_another_cpu


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    cases = {"case_id": [4, -2], "road": [" ".join(HOSTILE), "dry"], "v0": [12, 9], "noise_omega": 0.003}
    pd.DataFrame(cases).to_csv(folder / "cases.csv", index=False)
    run(folder / "out", "--cases", folder / "cases.csv", "--set", "dt=0.02", "--set", "brake_lag=0.1", "--seed", 8)
    return folder / "out"


def test_replay_equals_the_stored_rows_and_shows_labels_as_text(study, tmp_path):
    folder = copy(study, tmp_path)
    output = invoke("replay", folder, 4)
    assert "equals the stored rows to the bit" in output
    assert r"road: <script>alert(1)</script> $x^$ [bold]:smile:[/] \x1b[31m雪" in output
    traces = pd.read_parquet(folder / "replay-4/trace.parquet").groupby("controller")["h"]
    stored = load(folder).query("case_id == 4").set_index("controller")
    assert traces.min().to_dict() == stored["min_h"].to_dict()
    assert traces.size().to_dict() == stored["steps"].to_dict()
    assert (folder / "replay-4/trace.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("label", ["$x^$", "$x^2$", r"\$a$ and $b$"])
def test_plots_draw_a_label_as_it_is(label):
    def drawn(text, **options):
        figure = style.blank_figure(2, 1)
        figure.text(0.1, 0.5, text, **options)
        return style.png_bytes(figure)

    assert drawn(style.plain(label)) == drawn(label, parse_math=False)


def test_replay_says_how_closely_it_agrees(study, tmp_path):
    folder = copy(study, tmp_path)
    command = ("replay", "--controller", "backup_cbf", "--out", tmp_path / "trace", "--", folder, -2)
    alter(folder, 4, stop_distance=lambda x: x + 1e-9)
    assert "does not equal the stored rows to the bit" in invoke(*command, status=1)
    from_another_cpu(folder)
    assert "equals the stored rows within the tolerances." in invoke(*command)
    alter(folder, 4, stop_distance=lambda x: x + 3)
    assert "does not equal the stored rows within the tolerances" in invoke(*command, status=1)


def test_bad_input(study, tmp_path):
    assert "has no case 3. Its case_id runs from -2 to 4" in invoke("replay", study, 3, status=2)
    assert "has no case" in invoke("replay", study, 2**70, status=2)
    assert "is not a study" in invoke("replay", tmp_path, 3, status=2)
    assert "did not write" in invoke("replay", study, 4, "--out", study, status=2)
    run(tmp_path, "--n", 1, "--controller", "select_low")
    assert "only with select_low" in invoke("replay", tmp_path, 0, "--controller", "backup_cbf", status=2)
    assert "has no case 1" in invoke("replay", tmp_path, 1, status=2)
