"""fit-demand: its least squares against a known truth, and its results in plain sumo."""

import json
from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import cli_here, elements, load_tables, plain_sumo, write
from pytest import approx
from scipy.sparse import csr_array

import simroute
from simroute.calibration.demand.factors import Estimation, Prior
from simroute.model.observed.counts import Counts
from simroute.sumo_programs import netconvert

# From the west and the north, over the middle, to the east and the south. A longer lane passes by the middle.
NODES = """<nodes><node id="w" x="-300" y="0"/><node id="n" x="0" y="300"/><node id="a" x="0" y="0" type="zipper"/>
<node id="b" x="100" y="0"/><node id="m" x="300" y="0"/><node id="l" x="300" y="150"/><node id="c" x="500" y="0"/>
<node id="d" x="600" y="0"/><node id="e" x="900" y="0"/><node id="s" x="600" y="-300"/><node id="x" x="0" y="-500"/>
<node id="y" x="300" y="-500" type="traffic_light"/><node id="z" x="600" y="-500"/></nodes>"""
ENDS = {"west": "wa", "north": "na", "trunk": "ab", "middle": "bm", "middle2": "mc", "lane": "bl", "lane2": "lc"}
ENDS |= {"join": "cd", "east": "de", "south": "ds", "apart": "xy", "apart2": "yz"}
SIGNAL = """<tlLogics><tlLogic id="y" type="static" programID="0"><phase duration="12" state="G"/>
<phase duration="3" state="y"/><phase duration="45" state="r"/></tlLogic></tlLogics>"""
TRUTH = {("west", "east"): 120, ("west", "south"): 40, ("north", "east"): 30, ("north", "south"): 10}
TRUE_COUNTS = "edge,count\nwest,160\nnorth,40\neast,150\n"


@cache
def network():
    edges = "".join(f'<edge id="{name}" from="{a}" to="{b}" speed="14"/>' for name, (a, b) in ENDS.items())
    sources = {"n.nod.xml": NODES, "n.edg.xml": f"<edges>{edges}</edges>", "n.tll.xml": SIGNAL}
    return netconvert({name: text.encode() for name, text in sources.items()})


def town(folder, trips, end=900, more=""):
    flows = "".join(
        f'<flow id="{a}-{b}" from="{a}" to="{b}" begin="0" end="{end}" number="{n}" type="van" departSpeed="max" color="red"><param key="owner" value="A &amp; B"/></flow>'
        for (a, b), n in trips.items()
    )
    routes = f'<routes><vType id="van" length="6"/>{more}{flows}</routes>'
    configuration = '<configuration><n value="t.net.xml"/><r value="t.rou.xml"/></configuration>'
    write(folder, **{"t.net_xml": network(), "t.rou_xml": routes})
    return write(folder, t_sumocfg=configuration)


def counted_by_sumo(configuration, folder, period=""):
    request = write(folder, **{"count.add_xml": f'<additional><edgeData id="c" file="c.xml" {period}/></additional>'})
    own = [
        str(configuration.parent / name)
        for a in elements(configuration, "additional-files")
        for name in a.get("value").split(",")
    ]
    plain_sumo("-c", configuration, "-a", ",".join([*own, str(request)]), "--seed", 77)
    return {
        (edge.get("id"), float(interval.get("begin"))): int(edge.get("entered")) + int(edge.get("departed"))
        for interval in elements(folder / "c.xml", "interval")
        for edge in interval
    }


def test_geh_is_of_hourly_flows():
    counts = Counts(np.zeros(2, int), np.zeros(2), np.array([3600.0, 900]), np.array([100.0, 25]), np.zeros(2, bool))
    assert counts.geh(np.array([150.0, 37.5])) == approx([20**0.5, 20**0.5])


@pytest.mark.parametrize("seed", range(4))
def test_the_least_squares_recovers_a_spoilt_matrix_and_knows_its_error_on_unseen_counts(seed):
    random, zones = np.random.default_rng(seed), 12
    origin, destination = np.divmod(np.arange(zones**2), zones)
    truth = random.uniform(20, 100, zones**2)
    spoilt = 0.8 * truth * random.lognormal(0, 0.4, zones)[origin] * random.lognormal(0, 0.4, zones)[destination]
    shares = csr_array(1.0 * (random.random((120, zones**2)) < 0.05))
    given, others = shares[:60], shares[60:]
    fit = Estimation(Prior(spoilt, [origin, destination, np.arange(zones**2)]), given, np.zeros(60), given @ truth)

    def error(found, true):
        return np.sqrt(np.mean((found - true) ** 2)) / true.mean()

    unseen = error(others @ fit.trips, others @ truth)
    assert error(given @ fit.trips, given @ truth) < 0.01
    assert unseen < error(others @ spoilt, others @ truth) / 2
    assert fit.trips.sum() == approx(truth.sum(), rel=0.03)
    # Sixty counts tell an error only roughly.
    assert unseen / 2 < error(fit.cross_validated(np.arange(60)), given @ truth) < 2 * unseen


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    prior = town(folder, dict.fromkeys(TRUTH, 25) | {("apart", "apart2"): 20})
    given, check = write(folder, given_csv=TRUE_COUNTS, check_csv="edge,count\nsouth,50\njoin,200\n")
    done = cli_here("fit-demand", prior, "--counts", given, "--check-counts", check, "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return folder / "out", " ".join(done.stdout.split())


@pytest.mark.sumo
def test_the_fitted_scenario_gives_the_counts_in_plain_sumo_and_keeps_the_users_attributes(fitted, tmp_path):
    out, _ = fitted
    table, seen = pd.read_csv(out / "counts.csv"), counted_by_sumo(out / "scenario.sumocfg", tmp_path)
    assert list(table)[:8] == ["edge", "begin_s", "end_s", "counted", "before", "simulated", "geh", "fitted"]
    assert table["fitted"].tolist() == [True] * 3 + [False] * 2
    assert table["before"].tolist() == [50, 50, 50, 50, 100]
    assert table["simulated"].tolist() == [seen[edge, 0] for edge in table["edge"]]
    assert table["simulated"].to_numpy() == approx(table["counted"], abs=12)
    vehicles = elements(out / "routes.rou.xml", "vehicle")
    assert len({vehicle.get("id") for vehicle in vehicles}) == len(vehicles) > 200
    kept = {(v.get("type"), v.get("departSpeed"), v.get("color"), v.find("param").get("value")) for v in vehicles}
    assert kept == {("van", "max", "red", "A & B")}
    assert simroute.audit(out / "scenario.sumocfg", seeds=2).in_equilibrium


@pytest.mark.sumo
def test_the_evidence_keeps_fitted_and_checked_counts_apart_and_names_the_uncounted_trips(fitted):
    out, said = fitted
    summary, matrix = json.loads((out / "summary.json").read_text()), pd.read_csv(out / "matrix.csv")
    rows = pd.read_csv(out / "counts.csv").query("not fitted")
    assert summary["counts"]["checked"]["nrmse"] == approx(((rows.simulated - rows.counted) ** 2).mean() ** 0.5 / 125)
    assert summary["counts"]["fitted"]["geh_under_5"] == 1 and summary["counts"]["fitted"]["counts"] == 3
    assert summary["baseline"]["in_equilibrium"] and summary["sumo_runs"] == len(list((out / "runs").iterdir()))
    apart = matrix.set_index("origin")["fitted"]["apart"]
    assert summary["demand"]["uncounted_share"] == approx(apart / matrix["fitted"].sum())
    assert "3 of the 3 counts that were fitted" in said and "2 of the 2 counts that were kept out" in said
    page = (out / "report.html").read_text()
    assert "TAG unit M3.1" in page and ">met<" in page and ">not met<" in page
    assert simroute.write_report(out).read_text() == page


@pytest.mark.sumo
def test_each_period_gets_its_own_trips_and_buses_count(tmp_path):
    bus = '<vType id="bus" vClass="bus"/><flow id="line" type="bus" from="west" to="east" begin="0" end="1800" number="20"/>'
    prior = town(tmp_path, {("west", "east"): 160}, end=1800, more=bus)
    counts = write(tmp_path, c_csv="edge,begin,end,count\nwest,0:00,0:15,50\nwest,0:15,0:30,150\n")
    result = simroute.fit_demand(prior, counts=counts, out=tmp_path / "out")
    seen = counted_by_sumo(tmp_path / "out/scenario.sumocfg", tmp_path, 'period="900"')
    assert [seen["west", 0], seen["west", 900]] == approx([50, 150], abs=6)
    assert result.counts["simulated"].tolist() == approx([seen["west", 0], seen["west", 900]], abs=1)
    assert result.summary["counts"]["checked"] is None and "is not known" in repr(result)


@pytest.mark.sumo
def test_a_count_of_twice_a_roads_capacity_is_said_to_be_that_and_locks_nothing_up(tmp_path):
    # The signal lets six or seven vehicles through a minute.
    prior, counts = (
        town(tmp_path, {("apart", "apart2"): 120}, end=1800),
        write(tmp_path, c_csv="edge,count\napart2,400\n"),
    )
    result = simroute.fit_demand(prior, counts=counts)
    [row] = result.counts.itertuples()
    assert (row.reason, row.caused_at) == ("a queue limits the flow", "apart") and 170 < row.simulated < 240
    assert "The roads cannot carry that many" in repr(result)
    assert not result.summary["baseline"]["gridlocked"] and result.summary["baseline"]["mean_time_s"] < 300


@pytest.mark.sumo
def test_a_queue_in_one_lane_does_not_keep_trips_from_the_lane_beside_it(tmp_path):
    nodes = """<nodes><node id="x" x="-2500" y="0"/><node id="y" x="0" y="0" type="traffic_light"/>
    <node id="r" x="0" y="-200"/><node id="s" x="200" y="0"/></nodes>"""
    edges = """<edges><edge id="in" from="x" to="y" numLanes="2" speed="14"/>
    <edge id="right" from="y" to="r" speed="14"/><edge id="ahead" from="y" to="s" speed="14"/></edges>"""
    lanes = """<connections><connection from="in" to="right" fromLane="0" toLane="0"/>
    <connection from="in" to="ahead" fromLane="1" toLane="0"/></connections>"""
    signal = SIGNAL.replace('state="G"', 'state="GG"').replace('"y"/>', '"yG"/>').replace('"r"', '"rG"')
    sources = {"n.nod.xml": nodes, "n.edg.xml": edges, "n.con.xml": lanes, "n.tll.xml": signal}
    flows = "".join(
        f'<flow id="{to}" type="steady" from="in" to="{to}" end="900" number="{n}" departLane="best" departSpeed="max"/>'
        for to, n in (("right", 200), ("ahead", 40))
    )
    net = write(tmp_path, **{"t.net_xml": netconvert({name: text.encode() for name, text in sources.items()})})
    demand = write(tmp_path, **{"t.rou_xml": f'<routes><vType id="steady" lcSpeedGain="0"/>{flows}</routes>'})
    counts = write(tmp_path, c_csv="edge,count\nright,200\nahead,110\n")
    result = simroute.fit_demand(simroute.load(net=net, demand=demand), counts=counts)
    assert result.summary["baseline"]["mean_time_s"] > 500  # the queue is there
    assert result.counts["simulated"].tolist() == approx([200, 110], rel=0.05)


@pytest.mark.sumo
def test_each_count_that_cannot_be_met_gets_its_reason(tmp_path):
    counts = "edge,count\nwest,100\ntrunk,100\njoin,100\neast,190\napart,60\nlane,50\n"
    result = simroute.fit_demand(town(tmp_path, {("west", "east"): 80}), counts=write(tmp_path, c_csv=counts))
    reasons = result.counts.set_index("edge")["reason"].to_dict()
    assert reasons == dict.fromkeys(("west", "trunk", "join"), "") | {
        "east": "another count contradicts it",
        "apart": "no pair passes",
        "lane": "route choice",
    }
    assert result.summary["counts"]["checked"]["by"] == "cross-validation"
    assert "route choice misses, rather than the demand" in repr(result)


@pytest.mark.sumo
def test_a_matrix_that_only_lists_its_pairs_is_fitted_and_refused_by_the_other_commands(tmp_path):
    zones = '<taz id="in"><tazSource id="west" weight="1"/><tazSource id="north" weight="1"/></taz><taz id="e" edges="east"/><taz id="s" edges="south"/>'
    cells = '<tazRelation from="in" to="e" count="0"/><tazRelation from="in" to="s" count="0"/>'
    *files, counts = write(
        tmp_path,
        **{"t.net_xml": network(), "taz_xml": f"<additional>{zones}</additional>"},
        od_xml=f'<data><interval id="x" begin="0" end="900">{cells}</interval></data>',
        c_csv=TRUE_COUNTS,
    )
    scenario = simroute.load(net=files[0], demand=files[1:])
    for command in (simroute.assign, simroute.solve):
        with pytest.raises(simroute.InputError, match=r"od.xml: there is no demand.*use fit-demand"):
            command(scenario)
    result = simroute.fit_demand(scenario, counts=counts, out=tmp_path / "out")
    assert result.matrix.set_index("destination")["fitted"].to_dict() == approx({"e": 150, "s": 50}, abs=15)
    first = Counter(
        v.find("route").get("edges").split()[0] for v in elements(tmp_path / "out/routes.rou.xml", "vehicle")
    )
    assert dict(first) == approx({"west": 160, "north": 40}, abs=12)
    assert simroute.solve(result.scenario, penetration=0).converged


@pytest.mark.sumo
def test_audit_and_assign_hold_their_routes_against_counts_and_change_nothing(tmp_path):
    scenario, counts = town(tmp_path, TRUTH), write(tmp_path, c_csv="edge,count\nwest,160\nsouth,150\n")
    for command in (simroute.audit, simroute.assign):
        result = command(scenario, counts=counts, out=tmp_path / command.__name__)
        assert result.counts["simulated"].tolist() == [160, 50] and not result.counts["fitted"].any()
        assert result.summary["counts"]["checked"]["geh_under_5"] == 0.5 and result.summary["counts"]["fitted"] is None
        assert "GEH is under 5 on 1 of the 2 counts" in (tmp_path / command.__name__ / "report.html").read_text()


def test_a_link_table_is_fitted_through_its_equilibrium_and_gives_a_matrix(tmp_path):
    # Both roads take 15 minutes at 1,500 and 500 veh/h, and the prior's 600 all take the first.
    links = "id,from,to,time,capacity,b,power,length\nnear,1,2,600,3000,1,1,900\nfar,1,2,720,2000,1,1,900\nside,3,4,60,900,1,1,90\n"
    scenario = load_tables(tmp_path, links, "from,to,flow\n1,2,600\n")
    result = simroute.fit_demand(
        scenario, counts=write(tmp_path, c_csv="link,count\nfar,500\n near,1500\n"), out=tmp_path / "out"
    )
    assert result.in_equilibrium and result.summary["sumo_runs"] == 0
    assert pd.read_csv(tmp_path / "out/demand.csv")["flow"].tolist() == approx([2000], rel=0.01)
    again = simroute.solve(tmp_path / "out/fitted.toml", penetration=0)
    assert again.links["flow"].tolist() == approx([1500, 500, 0], abs=15)


@pytest.mark.sumo
@pytest.mark.parametrize("command", [simroute.audit, simroute.assign])
def test_counts_that_a_result_would_replace_are_refused_before_any_run(tmp_path, command):
    scenario, counts = town(tmp_path, TRUTH), write(tmp_path, counts_csv=TRUE_COUNTS)
    with pytest.raises(simroute.InputError, match=r"counts\.csv: simroute did not write this file"):
        command(scenario, counts=counts, out=tmp_path)
    assert not (tmp_path / "runs").exists() and counts.read_text() == TRUE_COUNTS


def test_a_matrix_that_the_fitted_one_would_replace_is_refused_before_the_fit(tmp_path):
    scenario, stages = load_tables(tmp_path, "id,from,to,time,capacity\na,1,2,60,900\n", "from,to,flow\n1,2,600\n"), []
    (tmp_path / "links.csv").unlink()  # that name is a result's too
    counts = write(tmp_path, c_csv="link,count\na,500\n")
    with pytest.raises(simroute.InputError, match=r"demand\.csv: simroute did not write this file"):
        simroute.fit_demand(scenario, counts=counts, out=tmp_path, progress=lambda stage, _: stages.append(stage))
    assert stages == []
