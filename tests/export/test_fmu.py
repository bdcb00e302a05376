"""FMUs, as FMPy validates and runs them."""

import zipfile
from functools import partial

import numpy as np
import pytest

import fastbcbf
from studies.export import vehicle
from tests.export.building import WARNINGS, needs, run

fmpy = pytest.importorskip("fmpy")
from fmpy.validation import validate_fmu  # noqa: E402

from studies.export.fmus import instances  # noqa: E402

pytestmark = [needs("cc", "make"), pytest.mark.slow]
WHEELS = {"applied": [-900.0] * 4, "abs_active": [False] * 4}
FORCES = ["f_fl", "f_fr", "f_rl", "f_rr"]


@pytest.fixture(scope="module")
def lane(tmp_path_factory):
    return vehicle.brakes_of("lane_cbf").export(tmp_path_factory.mktemp("lane"), name="lane", fmu=True) / "lane.fmu"


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    folder = fastbcbf.Brakes("ramp").export(tmp_path_factory.mktemp("ramp"), precision="single", fmu=True)
    return folder / "brakes.fmu"


def test_it_is_valid_and_has_its_sources_and_a_binary_without_python(lane, tmp_path):
    assert validate_fmu(str(lane)) == []
    description = fmpy.read_model_description(lane)
    assert description.fmiVersion == "2.0" and description.coSimulation
    units = {each.name: each.unit for each in description.modelVariables}
    assert (units["f_rr"], units["applied_fl"], units["omega"]) == ("N", "N", "rad/s")
    with zipfile.ZipFile(lane) as archive:
        archive.extractall(tmp_path)
    assert (tmp_path / "sources/lane.c").read_bytes() == lane.with_suffix(".c").read_bytes()
    headers = f"-I{fmpy.__path__[0]}/c-code"
    run("cc", "-std=c99", *WARNINGS, headers, "-fsyntax-only", tmp_path / "sources/lane_fmu.c")
    if fmpy.platform == "linux64":
        binary = tmp_path / "binaries/linux64/lane.so"
        linked = run("ldd", "-r", binary)
        assert "python" not in linked.lower() and "undefined" not in linked
        assert all(" fmi2" in line for line in run("nm", "-D", "--defined-only", binary).splitlines())


def test_two_instances_run_side_by_side_and_one_can_begin_again(lane):
    generator = np.random.default_rng(1)
    brakes = [vehicle.brakes_of("lane_cbf") for _ in range(2)]
    with instances(lane, 2) as running:
        for step in range(60):
            if step == 40:
                running[0].fmu.reset()
                running[0].start(time=7.003)
                brakes[0].reset()
            for fmu, own in zip(running, brakes, strict=True):
                noise = dict(
                    zip(("beta", "omega", "delta", "y", "psi", "ay"), generator.normal(0, 0.02, 6), strict=True)
                )
                given = {"vx": 20.0} | noise | WHEELS
                np.testing.assert_allclose(fmu.as_brakes(0.01, **given), own(**given), atol=1e-6)
                assert fmu.get("feasible") == own.feasible


@pytest.mark.parametrize("length", [0.01, 0.004, 0.03])
def test_it_keeps_its_own_period_whatever_the_communication_step(ramp, length):
    """The ramp's front left wheel gains 80 N at each sample, from 4000 N."""
    with instances(ramp) as (fmu,):
        fmu.set({"vx": 20.0})
        for _ in range(round(0.6 / length)):
            fmu.step(length)
        assert fmu.get("f_fl") == pytest.approx(-4000 - 59 * 80, abs=0.01)


def test_outputs_follow_new_inputs_at_once_and_reading_them_changes_nothing(ramp):
    with instances(ramp) as (fmu,):
        for sample in range(3):
            for speed in (10.0, 20.0):
                fmu.set({"vx": speed})
                assert fmu.get("f_fl") == pytest.approx(-4000 - 80 * sample)
            fmu.step(0.01)
            assert fmu.get("f_fl") == pytest.approx(-4000 - 80 * sample)


def test_fmpy_simulates_it_and_hears_once_of_a_missing_lane(lane, capsys):
    result = fmpy.simulate_fmu(lane, stop_time=0.2, start_values={"vx": 20})
    brakes = vehicle.brakes_of("lane_cbf")
    with pytest.warns(fastbcbf.InputWarning, match="no lane"):
        forces = [brakes(20, 0, 0, 0, applied=[0] * 4, abs_active=[0] * 4) for _ in range(20)]
    np.testing.assert_allclose(result[FORCES][1:].tolist(), forces, atol=1e-6)
    assert capsys.readouterr().out.count("no lane") == 1


def test_misuse_is_an_error(ramp):
    with instances(ramp) as (fmu,):
        for misuse in (partial(fmu.set, {"f_fl": 1.0}), partial(fmu.fmu.getReal, [999]), partial(fmu.step, 0.0)):
            with pytest.raises(Exception, match="status 3"):
                misuse()


def test_lane_cbf_stops_a_multi_body_car_as_brakes_does(monkeypatch, tmp_path):
    pytest.importorskip("vehiclemodels")
    from studies.multibody import car, cases

    given = cases.parameters_of(cases.lane_cases().query("vehicle == 'escort' and driver == 'ordinary'"))[1]
    expected = car.drive("escort", "lane_cbf", "estimated", **given)
    car._controller("lane_cbf", "estimated", car.planar("escort") | given).export(tmp_path, fmu=True)
    with instances(tmp_path / "brakes.fmu") as (fmu,):
        monkeypatch.setattr(car, "_controller", lambda *_: partial(fmu.as_brakes, 0.01))
        stop = car.drive("escort", "lane_cbf", "estimated", **given)
        assert fmu.time > 3
    assert stop.pop("status") == expected.pop("status") and stop.pop("safe") and expected.pop("safe")
    assert stop == pytest.approx(expected, rel=1e-6)
