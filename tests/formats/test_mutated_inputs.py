"""Whatever is done to a file, loading gives a scenario or an InputError."""

import re

import h5py
import pytest
from helpers import ROOT, fork, write
from hypothesis import given, settings
from hypothesis import strategies as st
from test_gmns import WHOLE
from test_tables import DEMAND, LINKS, TNTP_NET, TNTP_TRIPS

import simroute

SUMO_KINDS = ("sumocfg", "net.xml", "rou.xml", "add.xml", "o matrix", "v matrix")
TOKENS = [
    b"",
    b"-1",
    b"0",
    b"nan",
    b"1e400",
    b"1e-320",
    b"9" * 25,
    b"x",
    b'"',
    b"\x00",
    b"\xff",
    b"<",
    b";",
    b",",
    b"\n",
    b"1:2",
    b"[]",
    b"true",
    "²".encode(),
]
ROUTES = """<vType id="t" vClass="truck"/><vTypeDistribution id="d" vTypes="t"/><route id="r" edges="in up up2 out"/>
<routeDistribution id="rd"><route refId="r" probability="2"/></routeDistribution><trip id="a" depart="0:00:05" from="in" to="out" via="down"/>
<vehicle id="b" depart="9" route="rd" type="d"/><flow id="c" begin="0" end="60" period="exp(0.1)" fromTaz="z" to="out"/>
<flow id="e" begin="0" number="3" vehsPerHour="90" route="r"><stop edge="up" duration="3"/></flow>
<interval begin="0" end="50"><tazRelation from="z" to="z" count="3"/></interval>"""
ZONES = '<taz id="z"><tazSource id="in" weight="1"/><tazSink id="out" weight="2"/></taz>'
SCENARIO = (
    (ROOT / "scenarios/braess.toml").read_text()
    + "[settings]\ngap = 1e-6\nseeds = 2\n[[fleets]]\nname = 'a'\nshare = 2\n[fuel]\ncoefficients = [5, 0.01]\n"
)


@st.composite
def mutations(draw, content):
    """The content cut short, with a stretch cut out, with a token put in, or with a word replaced."""
    words = list(re.finditer(rb"[\w.]+", content))
    start, stop = draw(st.sampled_from(words)).span()
    anywhere = draw(st.integers(0, len(content) - 1))
    token = draw(st.sampled_from(TOKENS) | st.sampled_from([word[0] for word in words]))
    replaced = [content[:start] + token + content[stop:]] * 7
    others = [content[:start], content[:start] + content[anywhere:], content[:anywhere] + token + content[anywhere:]]
    return draw(st.sampled_from(replaced + others))


def samples(kind, folder):
    """The file to mutate, and the arguments that load it."""
    if kind in SUMO_KINDS:
        scenario = fork(
            folder, ROUTES, additional=ZONES, options='<begin value="0"/><end value="99"/><scale value="1"/>'
        )
        if kind.endswith("matrix"):
            text = "$OR;D2\n0.00 0.30\n1.0\nz z 90\n" if kind[0] == "o" else "$VMR\n4\n0.00 1.00\n1\n1\nz\n180\n"
            matrix = write(folder, m_od=text)
            return matrix, {"scenario": scenario, "demand": matrix}
        return folder / f"fork.{kind}", {"scenario": scenario}
    if kind == "toml":
        return write(folder, s_toml=SCENARIO), {"scenario": folder / "s.toml"}
    if kind.startswith("gmns"):
        write(folder, **WHOLE)
        return folder / f"{kind.split()[1]}.csv", {"scenario": folder, "time_of_day": "08:00"}
    tntp = kind.startswith("tntp")
    net, demand = (
        write(folder, n_tntp=TNTP_NET, d_tntp=TNTP_TRIPS) if tntp else write(folder, n_csv=LINKS, d_csv=DEMAND)
    )
    if kind == "square":
        write(folder, d_csv=",Zürich,b\nZürich,0,5\nb,7,0\n")
    if kind == "omx":
        demand = folder / "d.omx"
        with h5py.File(demand, "w") as file:
            file["data/m"], file["lookup/z"] = [[0, 5], [7, 0]], ["Zürich".encode(), b"b"]
    return net if kind.endswith("links") else demand, {"net": net, "demand": demand, "time_unit": "s"}


KINDS = [
    "csv links",
    "csv demand",
    "square",
    "tntp links",
    "tntp trips",
    "toml",
    pytest.param("omx", marks=pytest.mark.slow),
]
KINDS += [pytest.param(f"gmns {name}", marks=pytest.mark.slow) for name in ("link", "node", "movement", "link_tod")]
KINDS += [pytest.param(kind, marks=pytest.mark.sumo) for kind in SUMO_KINDS]


@pytest.mark.parametrize("kind", KINDS)
def test_only_a_result_or_an_input_error(tmp_path, kind):
    path, arguments = samples(kind, tmp_path)
    assert simroute.solve(simroute.load(**arguments)).converged
    refused = []

    @settings(max_examples=30 if kind == "omx" else settings().max_examples)  # each OMX file starts a process
    @given(mutations(path.read_bytes()))
    def load(content):
        path.write_bytes(content)
        try:
            simroute.solve(simroute.load(**arguments), max_iterations=20)
        except simroute.InputError as error:
            refused.append(error)

    load()
    assert refused
