"""The learning environment against PettingZoo's own tests, plain sumo and closed forms."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import elements, flow, fork, load_tables, plain_sumo, write
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pytest import approx
from supersuit import concat_vec_envs_v1, pettingzoo_env_to_vec_env_v1

import simroute
from simroute.rl import parallel_env

pytestmark = pytest.mark.sumo

UP, DOWN = ("in", "up", "up2", "out"), ("in", "down", "down2", "out")
STEADY = '<vType id="steady" sigma="0" speedDev="0"/>'


def trips(departures, more=""):
    return "".join(
        f'<trip id="t{depart}" type="steady" depart="{depart}" from="in" to="out" departSpeed="max" {more}/>'
        for depart in departures
    )


def day(env, action_of):
    """Each agent's action follows from its place in the order of departure."""
    env.reset()
    return env.step({agent: action_of(place) for place, agent in enumerate(env.agents)})


def seconds(infos):
    return {agent: info["time_s"] for agent, info in infos.items()}


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """Random drivers, at random times, and one trip that nobody shares."""
    loner = '<trip id="loner" depart="0" from="in" to="up2"/>'
    random = '<flow id="f" from="in" to="out" begin="0" end="100" probability="0.4"/>'
    return simroute.load(fork(tmp_path_factory.mktemp("busy"), loner + random))


@pytest.mark.parametrize("engine", ["model", "sumo"])
def test_copies_of_an_environment_drive_the_same_days_under_supersuit(busy, engine):
    env = parallel_env(busy, penetration=0.5, engine=engine, jobs=1)
    actions = np.arange(len(env.possible_agents)) % 2
    vector = concat_vec_envs_v1(pettingzoo_env_to_vec_env_v1(env), 2, base_class="gymnasium")
    vector.reset(seed=3)
    rewards = vector.step(np.tile(actions, 2))[1].reshape(2, -1)
    for seed, vector_rewards in enumerate(rewards, start=3):
        copied = pickle.loads(pickle.dumps(env))
        copied.reset(seed=seed)
        assert list(copied.step(dict(zip(copied.agents, actions, strict=True)))[1].values()) == approx(vector_rewards)


def test_the_model_refuses_what_only_sumo_drives(busy):
    for scenario in (
        busy.replace(incidents=[simroute.Incident("up", 0, 50, 1)]),
        busy.with_settings(humans="rerouting"),
    ):
        with pytest.raises(simroute.InputError, match=r"the queue model cannot drive .* Give engine='sumo'"):
            parallel_env(scenario, penetration=0.5)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("engine", "days"), [("model", 20), ("sumo", 2)])
def test_pettingzoos_own_tests(busy, engine, days):
    def made():
        return parallel_env(busy, penetration=0.5, engine=engine, days=days)

    parallel_api_test(made())
    parallel_seed_test(made)


def test_a_day_in_sumo_is_plain_sumo_on_the_chosen_routes(tmp_path):
    departures = range(0, 60, 2)
    env = parallel_env(fork(tmp_path, STEADY + trips(departures)), penetration=1, routes=2, engine="sumo")
    assert env.possible_agents == [f"t{depart}" for depart in departures] and env.routes("t0") == [UP, DOWN]
    _, rewards, *_ = day(env, lambda place: int(place % 3 == 0))
    vehicles = "".join(
        f'<vehicle id="t{depart}" type="steady" depart="{depart}" departSpeed="max">'
        f'<route edges="{" ".join(UP if place % 3 else DOWN)}"/></vehicle>'
        for place, depart in enumerate(departures)
    )
    write(tmp_path, plain_xml=f"<routes>{STEADY}{vehicles}</routes>")
    plain_sumo("-n", "fork.net.xml", "-r", "plain.xml", "--tripinfo-output", "trips.xml", cwd=tmp_path)
    driven = elements(tmp_path / "trips.xml", "tripinfo")
    assert rewards == approx({t.get("id"): -float(t.get("duration")) - float(t.get("departDelay")) for t in driven})


def test_sumos_days_differ_and_a_seed_repeats_them(busy):
    env, days = parallel_env(busy, penetration=0.5, engine="sumo"), []
    for steps in (2, 1):
        env.reset(seed=2**40 + 5)
        days += [env.step(dict.fromkeys(env.agents, 0))[1] for _ in range(steps)]
    assert days[0] == days[2] != days[1]


def test_lone_vehicles_take_their_routes_length_over_its_speed_in_the_model(tmp_path):
    env = parallel_env(fork(tmp_path, STEADY + trips([0, 200])), penetration=1, routes=2)
    lanes = {lane.get("id"): float(lane.get("length")) for lane in elements(tmp_path / "fork.net.xml", "lane")}
    on_roads_s = np.array([sum(lanes[f"{edge}_0"] for edge in route) / 14 for route in (UP, DOWN)])
    in_junctions_s = np.array(list(seconds(day(env, lambda place: place)[4]).values())) - on_roads_s
    assert np.all((in_junctions_s > 0) & (in_junctions_s < 10))
    assert np.diff(on_roads_s) > np.abs(np.diff(in_junctions_s))


@pytest.mark.parametrize("engine", ["model", "sumo"])
def test_a_trip_that_the_end_cuts_off_has_not_arrived_and_is_no_shorter(tmp_path, engine):
    files = fork(tmp_path, STEADY + trips([0, 90]), options='<end value="100"/>')
    infos = day(parallel_env(files, penetration=1, engine=engine), lambda _: 0)[4]
    assert infos["t0"]["arrived"] and not infos["t90"]["arrived"]
    assert infos["t90"]["time_s"] == approx(infos["t0"]["time_s"], rel=0.1)


def test_rewards_count_the_agent_its_fleet_or_everyone(busy):
    fleets = busy.replace(fleets=[simroute.Fleet("red"), simroute.Fleet("blue")])
    rewards = {}
    for name in ("own", "fleet", "everyone"):
        _, by_agent, _, _, infos = day(parallel_env(fleets, penetration=1, reward=name), lambda place: place % 2)
        rewards[name], time_s = np.array(list(by_agent.values())), np.array(list(seconds(infos).values()))
    assert rewards["own"] == approx(-time_s) and rewards["everyone"] == approx(-time_s.mean())
    assert len(set(rewards["fleet"])) == 2
    for shared in set(rewards["fleet"]):
        assert shared == approx(-time_s[rewards["fleet"] == shared].mean())


def test_observations_remember_each_route_until_the_episode_ends(busy):
    env = parallel_env(busy, penetration=1, days=12)
    first, infos = env.reset(seed=1)
    assert env.routes("loner") == [("in", "up", "up2")] * 3 and infos["loner"]["action_mask"].tolist() == [1, 0, 0]
    expected, random = copy.deepcopy(first), np.random.default_rng(1)
    assert env.state()[[0, -1], 0].tolist() == [0, 1] and np.all(np.diff(env.state()[:, 0]) >= 0)
    for number in range(12):
        actions = {agent: random.integers(3) for agent in env.agents}
        observations, _, ended, truncated, infos = env.step(actions)
        for agent, action in actions.items():
            expected[agent][[1, 5 + action]] = action, infos[agent]["time_s"]
            assert observations[agent] == approx(expected[agent])
            assert observations[agent] in env.observation_space(agent)
        assert env.state() in env.state_space
        assert set(ended.values()) == {False} and set(truncated.values()) == {number == 11}
    with pytest.raises(simroute.SimrouteError, match="call reset"):
        env.step(actions)
    assert np.array_equal(list(env.reset()[0].values()), list(first.values()))


def test_routes_keep_to_via_edges_and_to_the_roads_of_the_vehicle(tmp_path):
    env = parallel_env(fork(tmp_path, STEADY + trips([0]) + trips([100], 'via="down"')), penetration=1, routes=2)
    assert env.routes("t0") == [UP, DOWN] and env.routes("t100") == [DOWN, DOWN]
    time_s = seconds(day(env, lambda _: 1)[4])
    assert time_s["t100"] == approx(time_s["t0"])


def driven_s(scenario, env, action_of, seed):
    policy = env.policy({agent: action_of(place) for place, agent in enumerate(env.possible_agents)})
    vehicles = simroute.simulate(scenario, penetration=0.5, seed=seed, policy=policy).vehicles
    return vehicles.set_index("vehicle")


@pytest.mark.parametrize("source", ["sumo", "table"])
def test_choices_as_a_policy_drive_the_environments_own_day(busy, tmp_path, source):
    links = "from,to,free_flow_time,capacity,length\na,b,30,600,400\na,c,20,600,300\nc,b,20,600,300\n"
    scenario = busy if source == "sumo" else load_tables(tmp_path, links, "origin,destination,flow\na,b,60\n")
    env = parallel_env(scenario, penetration=0.5, engine="sumo", reward="everyone", seed=3)
    _, rewards, _, _, infos = day(env, lambda place: place % 2)
    time_s = driven_s(scenario, env, lambda place: place % 2, seed=3)["time_s"]
    assert time_s[env.possible_agents].to_dict() == approx(seconds(infos), abs=0.01)
    assert time_s.mean() == approx(-rewards[env.possible_agents[0]], abs=0.01)


def test_another_seeds_cav_does_as_the_nearest_agent_or_else_as_a_human(tmp_path):
    loners = "".join(f'<trip id="{end}" depart="0" from="in" to="{end}"/>' for end in ("up", "up2", "down", "down2"))
    env = parallel_env(fork(tmp_path, loners + flow(40, end=400)), penetration=0.5, routes=2)
    late = dict(zip(env.possible_agents, (env.state()[:, 0] > 0.5).astype(int), strict=True))
    policy = env.policy(late)

    def route(vehicle, depart_s, en_route=False):
        return policy.route(simroute.Trip(vehicle, "car", depart_s, "in", "out", ("planned",), en_route), None)

    assert [route("f.0", depart_s) for depart_s in (0, 150, 250, 1000)] == [UP, UP, DOWN, DOWN]
    assert route("f.0", 0, en_route=True) is None
    untaught = {"up", "up2", "down", "down2"} - set(env.possible_agents)
    assert untaught and all(route(end, 0)[-1] == end for end in untaught)
    with pytest.raises(simroute.InputError, match="another scenario"):
        route("stranger", 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"engine": "modle"}, "engine: 'modle' is unknown. Did you mean 'model'"),
        ({"reward": "social"}, "reward: .* own, fleet, everyone"),
        ({"routes": 0}, "routes: must be a whole number"),
        ({"days": 1.5}, "days: must be a whole number"),
        ({"penetration": 0}, "there is no agent"),
        ({"penetration": [0.2, 0.4]}, "takes one rate"),
        ({"live": 60}, "live: an agent picks its route before the day"),
    ],
)
def test_wrong_arguments(busy, arguments, message):
    with pytest.raises(simroute.InputError, match=message):
        parallel_env(busy, **arguments)


def test_wrong_actions_cost_no_day(busy):
    env = parallel_env(busy, penetration=1, days=1)
    env.reset()
    right = dict.fromkeys(env.agents, np.array(2))
    wrong = [(right | {"loner": action}, "loner needs a whole number from 0 to 2") for action in (3, -1, 0.5, None)]
    wrong += [(right | {"bus": 0}, "no agent 'bus'"), ({"loner": 0}, "none for f"), ([0], "give a dict")]
    for actions, message in wrong:
        with pytest.raises(simroute.InputError, match=message):
            env.step(actions)
    assert all(env.step(right)[3].values())


def test_a_model_that_is_not_calibrated_says_so(busy, caplog):
    parallel_env(busy)
    assert "is not calibrated" in caplog.text


def test_without_the_extra_the_message_names_it():
    script = "import sys; sys.modules['pettingzoo'] = None; import simroute.rl; simroute.rl.parallel_env('braess-peak')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith('simroute.rl needs pettingzoo. Run: pip install "simroute[rl]"\n')
