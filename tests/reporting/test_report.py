import json
import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from fastbcbf import failure_region, load
from fastbcbf.analysis.failure_map import FailureMap
from fastbcbf.reporting import report_data
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.store import open_study
from tests.analysis.synthetic import random_cases
from tests.cli.driving import invoke, run
from tests.reporting.reading import text_of
from tests.study.folders import HOSTILE, alter, edit_manifest

pytestmark = pytest.mark.slow

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def report(tmp_path, cases, *options):
    pd.DataFrame(cases).to_csv(tmp_path / "cases.csv", index=False)
    invoke("run", "--cases", tmp_path / "cases.csv", "--out", tmp_path / "out", *options)
    return text_of(tmp_path / "out")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Saturating tyres, so that the backup CBF fails often, and labels that must stay text."""
    folder = tmp_path_factory.mktemp("study") / "a study"
    cases = random_cases(300)[["mu_left", "mu_right", "v0"]].assign(**{"<b>road": np.resize(HOSTILE, 300)})
    cases.to_parquet(folder.parent / "cases.parquet")
    invoke("run", "--cases", folder.parent / "cases.parquet", "--set", "grip_ratio=2", "--out", folder)
    return folder


def test_the_figures_are_those_of_the_rows(study):
    text, rows = text_of(study), load(study)
    backup, high = (rows[rows["controller"] == name].set_index("case_id") for name in ("backup_cbf", "select_high"))
    unsafe = (~backup["safe"]).sum()
    shown = re.search(rf"backup_cbf was unsafe in {unsafe} of 300 runs: .*?interval (\S+) to (\S+) %", text)
    assert tuple(map(float, shown.groups())) == pytest.approx(
        100 * np.array(binomtest(unsafe, 300).proportion_ci()), abs=0.1
    )
    saved = (backup["stop_distance"] - high["stop_distance"])[backup["safe"] & high["safe"]]
    assert re.search(
        rf"needed {saved.mean():.1f} m less( on average)? in the {len(saved)} cases? in which both were safe", text
    )
    safe = backup[backup["safe"]]
    assert f"of backup_cbf, the median stopping distance was {safe['stop_distance'].median():.1f} m" in text
    beyond = safe["max_friction_use"][safe["max_friction_use"] > 1]
    assert f"{len(beyond)} of the {len(safe)} safe runs of backup_cbf needed more grip than the road has" in text
    assert f"(median {beyond.median():.3g} times as much)" in text
    offsets = safe["max_abs_y"].quantile([0.5, 0.95, 1])
    assert (
        "left their line by {:.3g} m (median), {:.3g} m (95th percentile) and at most {:.3g} m".format(*offsets) in text
    )
    cause = backup["failed_conditions"][~backup["safe"]].mode().item()
    assert re.search(
        rf"The same holds for {(safe['failed_conditions'] == cause).sum() or 'none'} .*of its {len(safe)} safe", text
    )
    assert "select_high: Every wheel brakes at its own limit" in text
    assert f"gather where {failure_region(rows).loc['backup_cbf', 'rule']}." in text
    assert "only if the rows are independent" in text
    for conditions, runs in backup.groupby("failed_conditions"):
        assert f"{conditions} | inside | {len(runs)} | {(~runs['safe']).sum()} |" in text
    for label in HOSTILE[:3]:
        assert f"{label} | {(~backup['safe'][backup['<b>road'] == label]).sum()} of 75 " in text


def test_the_command_of_the_worst_case_replays_it(study, tmp_path):
    worst = load(study).query("controller == 'backup_cbf'").nsmallest(1, "min_h")["case_id"].item()
    command = shlex.split(re.search(r"fastbcbf (replay '.*?' \d+)", text_of(study))[1])
    assert command == ["replay", str(study), str(worst)]
    assert "to the bit" in invoke(*command, "--out", tmp_path, "--controller", "backup_cbf")


def test_a_study_too_large_to_hold_is_thinned_without_mixing_up_rows(study, monkeypatch):
    monkeypatch.setattr(report_data, "_MAX_VALUES", 700)
    rows = load(study).query("controller == 'select_low'")
    cases, kept = report_data._read_cases(open_study(study, VEHICLE), "select_low", 300)
    assert 70 < len(kept) < 130
    assert list(cases["v0"]) == list(rows["v0"].iloc[kept])


def test_controllers_with_cases_of_their_own_are_not_paired_or_mixed_up(tmp_path):
    cases = pd.DataFrame({"controller": ["select_high", "select_low"] * 2, "v0": [5, 7, 6, 8]})
    cases.to_csv(tmp_path / "cases.csv", index=False)
    run(tmp_path / "out", "--cases", tmp_path / "cases.csv")
    high, low = report_data.collect_report_data(open_study(tmp_path / "out", VEHICLE)).controllers
    assert [list(each.failure_map.bins[0].values) for each in (high, low)] == [[5, 6], [7, 8]]
    assert low.summary["pairs"] == 0


def test_map_cells_count_as_numpy_does():
    random = np.random.default_rng(0)
    x, y = random.uniform(15, 35, 3000), random.choice([1.5, 3, np.inf], 3000)
    unsafe = (x > 30) & (y == 3)
    counts = FailureMap.over({"v0": x, "grip_ratio": y}, unsafe)
    assert counts.runs.sum() == 3000
    assert list(counts.failed[:, 1]) == list(np.histogram(x[unsafe], counts.bins[0].edges)[0])
    assert list(counts.runs[:, 2]) == list(np.histogram(x[y == np.inf], counts.bins[0].edges)[0])


def test_one_case(tmp_path):
    text = report(tmp_path, {"v0": [25]})
    assert "backup_cbf was safe in the one case that ran" in text
    assert (
        "The stopping distance of the safe run of backup_cbf was 129.9 m. clipped_cbf was unsafe. " in text
        and "select_high was unsafe. select_low was safe and needed 100.2 m more." in text
    )
    assert "No parameter varies" in text
    assert 0 < text.index("0 | backup_cbf | safe | 129.87 m") < text.index("The controllers side by side")
    assert "0 | safe | 0.753 | 129.9 m | v0 = 25 m/s" in text


def test_one_controller_and_no_failure(tmp_path):
    text = report(tmp_path, {"v0": np.linspace(5, 10, 60)}, "--controller", "select_low")
    assert "select_low was safe in all 60 runs, so its rate of unsafe runs is at most 5.97 %" in text
    assert "No run was unsafe." in text
    assert "backup_cbf" not in text


def test_no_varied_parameter_but_noise(tmp_path):
    text = report(tmp_path, {"noise_omega": [0.002] * 2, "v0": 6}, "--controller", "backup_cbf")
    assert "No parameter varies in this study, so there are no sensitivities" in text


def test_nothing_but_failures(tmp_path):
    cases = {"mass": [8850, 1e-6], "mu_left": [0.4, 0.5], "grip_ratio": [2, np.inf], "c_rear": [175e3, 1e18]}
    text = report(tmp_path, cases, "--set", "t_max=0.5", "--controller", "backup_cbf", "--controller", "select_low")
    assert "backup_cbf was unsafe in all 2 runs, so its rate of unsafe runs is at least 15.8 %" in text
    assert "backup_cbf never stopped" in text
    assert "Timeout | 1 | 1 | Numerical failure | 1 | 1 |" in text


def test_an_incomplete_or_altered_study_is_marked(tmp_path):
    run(tmp_path, "--n", 3, "--chunk-size", 1, "--controller", "select_high")
    edit_manifest(tmp_path, lambda manifest: manifest.update(complete=False, parts=manifest["parts"][:1]))
    alter(tmp_path, 0, min_h=0.5)
    assert "--partial" in invoke("report", tmp_path, status=2)
    assert "incomplete" in invoke("report", tmp_path, "--partial")
    text = text_of(tmp_path)
    assert "This study is incomplete. The report covers 1 of its 3 cases" in text
    assert "fastbcbf replay --partial" in text
    assert "min_h is stored as 0.5" in text
    edit_manifest(tmp_path, lambda manifest: manifest.update(parts=[]))
    assert "nothing to report" in invoke("report", tmp_path, "--partial", status=2)
    assert text_of(tmp_path) == text


# The report forbids scripts, so a page around it does the measuring. A frame can also be narrower than a window.
PROBE = """<body><script>
function measure(frame) {
  const page = frame.contentDocument, images = [...page.images];
  const firstScreen = frame.width < 1000 || images[1].getBoundingClientRect().bottom < 720;
  page.querySelectorAll("details").forEach(folded => folded.open = true);
  document.body.append("MEASURED" + JSON.stringify({
    width: frame.width,
    firstScreen,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: images.filter(image => image.naturalWidth > 0 && image.width > 250).length,
    images: images.length,
    injected: page.querySelectorAll("script, b").length,
    label: page.body.innerText.includes("alert(1)</" + "script>"),
    outside: [...page.querySelectorAll("[src], [href]")].filter(
      element => !/^(data:|#)/.test(element.getAttribute("src") ?? element.getAttribute("href"))).length,
  }));
}
</script>
<iframe width=1280 src="REPORT" onload="measure(this)"></iframe>
<iframe width=360 src="REPORT" onload="measure(this)"></iframe>
"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on the PATH")
def test_in_a_browser_at_desktop_and_phone_width(study, tmp_path):
    (tmp_path / "probe.html").write_text(PROBE.replace("REPORT", (study / "report.html").as_uri()))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", f"--log-net-log={tmp_path / 'net.json'}"]
    flags += ["--allow-file-access-from-files", "--enable-logging=stderr", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [BROWSER, *flags, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    measured = [json.loads(found) for found in re.findall(r"MEASURED(\{.*?\})", done.stdout)]
    assert sorted(int(each.pop("width")) for each in measured) == [360, 1280]
    shown = {"firstScreen": True, "pictures": 10, "images": 10, "label": True}
    assert measured == [shown | {"overflow": 0, "injected": 0, "outside": 0}] * 2
    # A request would either be blocked by the page's policy, which the console tells, or be logged with its origin.
    assert "Content Security Policy" not in done.stderr
    requests = [event.get("params", {}) for event in json.loads((tmp_path / "net.json").read_text())["events"]]
    assert not [each["url"] for each in requests if each.get("initiator") in ("null", "file://") and "url" in each]


@pytest.mark.parametrize("mu", ["mu_left", "mu_right"])
def test_the_worst_cases_show_the_front_share_of_the_side_that_it_divides(tmp_path, mu):
    pd.DataFrame({mu: [0.2, 0.3], "front_share": [0.55, 0.8]}).to_csv(tmp_path / "cases.csv", index=False)
    invoke("run", "--cases", tmp_path / "cases.csv", "--controller", "select_high", "--out", tmp_path / "out")
    assert set(re.findall(r"front_share = ([\d.]+)", text_of(tmp_path / "out"))) == {"0.55", "0.8"}
