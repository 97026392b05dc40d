"""Public networks in their several formats."""

import pytest
from helpers import selfish_flows
from pytest import approx

import simroute


def load(data, stem, **options):
    return simroute.load(net=data / f"tntp/{stem}_net.tntp", demand=data / f"tntp/{stem}_trips.tntp", **options)


def test_sioux_falls_is_the_same_in_every_format(data):
    tntp, gmns, tables = (
        data / "tntp/SiouxFalls/SiouxFalls",
        data / "tables/gmns_sioux_falls",
        data / "tables/csv_sioux_falls",
    )
    expected = selfish_flows(load(data, "SiouxFalls/SiouxFalls"))
    from_omx = simroute.load(net=f"{tntp}_net.tntp", demand=data / "tables/omx_sioux_falls/demand.omx")
    assert selfish_flows(from_omx) == approx(expected, abs=1e-3)
    assert selfish_flows(simroute.load(gmns)) == approx(expected, abs=1e-3)
    from_csv = simroute.load(net=tables / "SiouxFalls_net.csv", demand=tables / "SiouxFalls_od.csv")
    assert from_csv.demand.total == 360600
    assert simroute.solve(from_csv).converged


@pytest.mark.slow
def test_lima_is_refused_until_its_lengths_are_feet(data):
    with pytest.raises(simroute.InputError, match=r"units look wrong.*Set --length-unit"):
        simroute.load(data / "tables/gmns_lima")
    mended = simroute.solve(simroute.load(data / "tables/gmns_lima", length_unit="ft"), gap=1e-5)
    assert mended.converged
    # Its first link is 277 ft long, and is driven at 25 mph.
    assert mended.scenario.network.curves.free_s[0] == approx(277 / 5280 / 25 * 3600)
    assert mended.classes["mean_fuel_g"].notna().all()
    # Its centroids are the nodes below 100000. If none carries traffic through, only the trips' starts leave them.
    links = mended.links
    assert links["flow"][links["from"].astype(int) < 100000].sum() == approx(32041 - 2476)
