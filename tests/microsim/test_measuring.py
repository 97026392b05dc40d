"""What is measured of a run, on real SUMO."""

import numpy as np
import pytest
from helpers import elements, flow, fork, plain_sumo
from pytest import approx

import simroute

pytestmark = pytest.mark.sumo


def test_vehicles_never_inserted_do_not_flatter_the_mean(tmp_path):
    scenario = fork(tmp_path, flow(300, 100), options='<end value="200"/>')
    cut, drained = (simroute.simulate(scenario, drain=drain) for drain in (False, True))
    row, vehicles = cut.validation.iloc[-1], cut.vehicles
    assert row["never_inserted"] > 100 and row[["arrived", "teleports", "running", "never_inserted"]].sum() == 300
    waiting = vehicles.query("fate == 'never_inserted'")
    assert np.all(waiting["time_s"] > 200 - waiting["depart_s"] + 50)
    assert (
        vehicles.query("fate == 'arrived'")["time_s"].mean()
        < row["simulated_time_s"]
        < drained.validation.iloc[-1]["simulated_time_s"]
    )
    assert any("lower bounds" in warning for warning in cut.warnings)


# A line makes it background.
BLOCKER = (
    '<trip id="wreck" line="x" depart="0" from="up2" to="out"><stop edge="up2" endPos="100" duration="{}"/></trip>'
)


def test_a_teleported_vehicle_gives_no_link_time(tmp_path):
    scenario = fork(
        tmp_path / "in", BLOCKER.format(300) + flow(3, 30, via="up2"), options='<time-to-teleport value="20"/>'
    )
    row = simroute.simulate(scenario, out=tmp_path / "out").validation.iloc[-1]
    assert row[["vehicles", "arrived", "teleports"]].tolist() == [3, 0, 3]
    with np.load(next(tmp_path.glob("out/runs/*/measurement.npz"))) as measured:
        assert measured["observed"].sum() == 0 and measured["time_s"].min() > 40


# The dynamic fit's kept run is a fresh seed, and one slow driver among twenty moves its mean by a tenth.
@pytest.mark.parametrize(
    ("model", "drivers"), [("static", ""), ("dynamic", '<vType id="DEFAULT_VEHTYPE" speedDev="0"/>')]
)
def test_a_gridlock_ends_and_does_not_stop_calibration(tmp_path, model, drivers):
    scenario = fork(
        tmp_path,
        drivers + BLOCKER.format(10**7).replace('line="x"', "") + flow(20),
        options='<time-to-teleport value="-1"/>',
    )
    result = simroute.calibrate(scenario, model=model, penetration=0, rounds=3)
    # The dynamic planner starts from SUMO's own routes, of which only the first lead into the blocked road.
    assert result.table["failed_percent"][0] == (100 if model == "static" else 30)
    kept = result.table.query("kept").iloc[0]
    assert kept["failed_percent"] == 0 and kept["predicted_time_s"] == approx(kept["simulated_time_s"], rel=0.1)


LATE = '<trip id="late" depart="900" from="island" to="island"/>'
STEADY = '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>'
THINNING = """<route id="r" edges="out"/>
<calibrator id="k" edge="out" pos="50"><flow begin="0" end="400" route="r" vehsPerHour="0"/></calibrator>"""
AT_THE_END = BLOCKER.format(600).replace("up2", "out")
IMPATIENT = '<time-to-teleport value="20"/>'


@pytest.mark.parametrize(
    ("blocker", "more", "column", "failed"),
    [
        ("", {"additional": THINNING}, "removed", 0),
        (BLOCKER.format(600), {"options": IMPATIENT + '<time-to-teleport.remove value="yes"/>'}, "removed", 3),
        (AT_THE_END, {"options": IMPATIENT}, "teleported_to_end", 3),
    ],
)
def test_trips_that_sumo_cuts_short_are_no_quick_arrivals(tmp_path, blocker, more, column, failed):
    scenario = fork(tmp_path, STEADY + blocker + flow(3, 90, via="up2") + LATE, **more)
    plain_sumo("-c", scenario, "--tripinfo-output", tmp_path / "t.xml")
    theirs = {t.get("id"): float(t.get("duration")) for t in elements(tmp_path / "t.xml", "tripinfo")}
    result = simroute.simulate(scenario)
    ours = result.vehicles.query("fate == @column").set_index("vehicle")["time_s"]
    assert list(ours.index) == ["f.0", "f.1", "f.2"]
    beyond_s = ours - [theirs[name] for name in ours.index]
    # 'out' is some 200 m at 14 m/s. A removed vehicle counts with what it had yet to drive.
    assert beyond_s.between(10, 20).all() if column == "removed" else beyond_s.tolist() == approx([0, 0, 0])
    assert result.accounts.query("`class` != 'background'")[column].sum() == 3
    assert not any("had not arrived" in warning for warning in result.warnings)
    assert simroute.calibrate(scenario, penetration=0, rounds=0).table["failed_percent"][0] == 25 * failed


def test_discarded_vehicles_are_counted_with_their_wait_and_their_route(tmp_path):
    buses = '<vType id="bus" vClass="bus"/><flow id="b" type="bus" from="island" to="island" end="1" number="4"/>'
    scenario = fork(tmp_path, STEADY + flow(30, 10, via="up") + buses + LATE, options='<max-depart-delay value="3"/>')
    plain_sumo("-c", scenario, "--tripinfo-output", tmp_path / "t.xml")
    result = simroute.simulate(scenario)
    assert result.accounts["discarded"].sum() == 35 - len(elements(tmp_path / "t.xml", "tripinfo")) > 10
    # The route is 800 m at 14 m/s.
    assert result.vehicles.query("fate == 'discarded'")["time_s"].dropna().between(3 + 55, 3 + 70).all()


def test_a_type_cannot_switch_off_what_is_measured(tmp_path):
    off = "".join(f'<param key="has.{name}.device" value="false"/>' for name in ("tripinfo", "vehroute", "emissions"))
    rows = [
        simroute.simulate(fork(tmp_path, f'<vType id="car">{devices}</vType>' + flow(4, type="car"))).vehicles
        for devices in ("", off)
    ]
    assert rows[0].equals(rows[1])


def test_cav_type_changes_only_what_it_names(tmp_path):
    scenario = simroute.load(fork(tmp_path, '<vType id="lorry" vClass="truck" maxSpeed="9"/>' + flow(4, type="lorry")))
    same, slow = (
        simroute.simulate(scenario.replace(cav_type=change), penetration=rates).validation.query("`class` == 'all'")
        for change, rates in (({"tau": "1"}, "0,1"), ({"maxSpeed": "5"}, 1))
    )
    assert same["simulated_time_s"].nunique() == same["simulated_fuel_g"].nunique() == 1
    assert slow["simulated_time_s"].item() == approx(same["simulated_time_s"].mean() * 9 / 5, rel=0.1)
