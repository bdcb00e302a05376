"""The commands map and margin."""

import json

import pandas as pd
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import fastbcbf
from fastbcbf.cli.app import app
from tests.splitmu.vehicles import reference


def call(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_map_writes_a_sweep_and_then_replaces_it(tmp_path):
    done = call("map", "--out", tmp_path, "--vx", "25,10", "--delta", "-0.04:0:2", "--set", "horizon=0.1,0.5")
    assert done.exit_code == 0
    assert "coarse" not in done.output
    sizes = pd.read_parquet(tmp_path / "sizes.parquet")
    both = sizes.merge(reference("set_sizes"), on=["vx", "delta", "horizon"])
    assert (len(sizes), len(both), sizes["valid"].all()) == (8, 6, True)
    assert list(both["n_invariant_x"]) == pytest.approx(list(both["n_invariant_y"]), abs=10)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "map.parquet"), fastbcbf.set_map(25, -0.04))
    envelope = pd.read_parquet(tmp_path / "envelope.parquet").round({"delta": 9})
    both = envelope.merge(reference("validity").astype({"vx": float}), on=["vx", "delta"])
    assert (len(both), list(both["valid_x"])) == (18, list(both["valid_y"]))
    schema = pq.read_schema(tmp_path / "sizes.parquet")
    assert schema.field("vx").metadata[b"unit"] == b"m/s"
    assert json.loads(schema.metadata[b"fastbcbf"])["format_version"] == 1
    assert {path.name for path in tmp_path.glob("*.png")} == {"sets.png", "sizes.png", "envelope.png"}

    done = call("map", "--out", tmp_path, "--grid", 21, "--set", "c_rear=1e5")
    assert "too coarse for S_b in 1 slice. Use --grid 81" in done.output
    assert "valid in 0" in done.output
    assert not (tmp_path / "sizes.png").exists()


@pytest.mark.parametrize("command", [["map"], ["margin", "--vary", "v0=10:20"]])
def test_a_folder_with_other_files_is_left_alone(tmp_path, command):
    (tmp_path / "sizes.parquet").write_text("mine")
    done = call(*command, "--out", tmp_path)
    assert (done.exit_code, "holds 'sizes.parquet'" in done.output) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_margin_in_words(tmp_path):
    assert "safe down to grip_ratio = 2." in call("margin", "--vary", "grip_ratio=inf:1").output
    assert (
        "safe at each of the 33 values scanned.\nA scan proves nothing between"
        in call("margin", "--vary", "brake_lag=0:0.1").output
    )
    assert "not safe even at v0 = 20" in call("margin", "--vary", "v0=20:30", "--controller", "select_high").output
    assert call("margin", "--vary", "v0=20").exit_code == 2

    done = call("margin", "--vary", "grip_ratio=6:1", "--n", 20, "--scan", 6, "--out", tmp_path)
    margins = pd.read_parquet(tmp_path / "margins.parquet")
    assert list(margins["case_id"]) == list(range(20))
    assert f"{(margins['outcome'] == 'found').sum()} cases: a limit was found" in done.output
