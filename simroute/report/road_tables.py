"""links.csv and links.geojson, with what SUMO measured on each road."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simroute.evidence.road_figures import LinkFigures
from simroute.formats.csv_output import table_text
from simroute.formats.geojson import links_geojson
from simroute.model.network import LinkKind
from simroute.model.observed.replication import Replication
from simroute.model.scenario import Scenario

LINKS, LINKS_MAP = "links.csv", "links.geojson"


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as the text of a CSV file."""
    return table_text({str(name): column.tolist() for name, column in table.items()})


def road_columns(scenario: Scenario) -> pd.DataFrame:
    """Return the columns that say which road a row is about. They are indexed by link."""
    network, names = scenario.network, scenario.world.street_names if scenario.world else {}
    roads, nodes = np.flatnonzero(network.kind == LinkKind.ROAD), np.array(network.node_ids, object)
    ids = [network.link_ids[road] for road in roads]
    columns = {"link": ids, "street": [names.get(road, "") for road in ids]}
    ends = {"from": nodes[network.tail[roads]], "to": nodes[network.head[roads]], "length_m": network.length_m[roads]}
    return pd.DataFrame(columns | ends, index=roads)


def measured_columns(runs: Sequence[Replication]) -> pd.DataFrame:
    """Return each link's flow, time and delay in some runs."""
    figures = LinkFigures.of(runs)
    flow = figures.vehicles / runs[0].plan.world.hours
    return pd.DataFrame({"flow": flow, "time_s": figures.time_s, "delay_s": figures.delay_s}).round(3)


def measured_roads(runs: Sequence[Replication]) -> pd.DataFrame:
    """Return the table of links.csv for runs of one plan."""
    return road_columns(runs[0].plan.scenario).join(measured_columns(runs))


def road_files(scenario: Scenario, table: pd.DataFrame) -> dict[str, str]:
    """Return a table that is indexed by link as CSV, and as GeoJSON if the network has a place on the globe."""
    files = {LINKS: csv_text(table)}
    if scenario.network.geographic:
        files[LINKS_MAP] = links_geojson([(scenario.network, table.to_dict("index"))])
    return files
