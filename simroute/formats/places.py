"""Where built-in files and public data are found."""

import os
from pathlib import Path

from simroute.errors import InputError, SimrouteError, suggest
from simroute.notes import logger

_PACKAGE = Path(__file__).resolve().parents[1]
SHIPPED = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

GITHUB = "https://raw.githubusercontent.com"
_COLLECTION = "bstabler/TransportationNetworks/d1639b4ef218c17928ba573e806ddf8ba5e7ae6d"
_PAPER_AUTHORS = "salomonw/mixed-traffic-amod-route-rebalance/7f1edeb195a7bfab835e596ad84deead2957943e/data"
_UPSTREAM = {
    "tntp/EMA-Interstate/EMA_net.txt": f"{_PAPER_AUTHORS}/net/EMA_net.txt",
    "tntp/EMA-Interstate/EMA_trips.txt": f"{_PAPER_AUTHORS}/trips/EMA_trips.txt",
    "tntp/Eastern-Massachusetts/EMA_mid.txt": f"{_PAPER_AUTHORS}/pos/EMA_mid.txt",
}
SHA256 = {
    "tntp/EMA-Interstate/EMA_net.txt": "634ce541c65155d3c48a37c0d1c19dbf65b3ea5cf176ca92dfb5e06ca2776ced",
    "tntp/EMA-Interstate/EMA_trips.txt": "f6beb5304cc2653134cfadbf74106a02918dd4ae9718a36c806cb0202311b1e1",
    "tntp/Eastern-Massachusetts/EMA_net.tntp": "c806a95307029e8f1a4415e5ac24bff392a3fb720e17ac56b960f0c2028c28ae",
    "tntp/Eastern-Massachusetts/EMA_trips.tntp": "004570cf4d191ca1cec21aae0ee304720083617475d6cef91856c3ee483037dd",
    "tntp/Eastern-Massachusetts/EMA_mid.txt": "4bed1de560ab21166df2fbf2fb7f032b15310972f4f7f67ae78bbb78fbeb1fd5",
    "tntp/SiouxFalls/SiouxFalls_net.tntp": "ace99b24cec69c273ff0cf3d6d074110177f0cc0ae24b0c7a9f4f4cb5e27635c",
    "tntp/SiouxFalls/SiouxFalls_trips.tntp": "56f9566857f3f66730fd5c4232258d7ee3ac2931a476526331afd062f4958de7",
    "tntp/SiouxFalls/SiouxFalls_node.tntp": "91c0b954dcfc6f6f08f48de1ce9d245261f5188a33aef76acf3ce1fff0809969",
    "tntp/Anaheim/Anaheim_net.tntp": "99933b415e9500b13907829c37a43cfa9141714fad5af279081e28e5f9356f9a",
    "tntp/Anaheim/Anaheim_trips.tntp": "906893854cd0db4479c0b5f07678ce5616fa8e42e2b997f918c378309c66a94e",
    "tntp/Anaheim/anaheim_nodes.geojson": "09467725693e40b1aad64dbb27520c78967271cf0000bce01eb607b0dda63161",
    "tntp/Chicago-Sketch/ChicagoSketch_net.tntp": "4396bff6101cb5ad3edaf0eb5b9aec051055cb7f0d85be907d24b43f98bf0027",
    "tntp/Chicago-Sketch/ChicagoSketch_trips.tntp": "efe68abffc4af09e344cf1e175cfc048c08f4cd8f1f5454f74371b40e8245edc",
    "tntp/Chicago-Sketch/ChicagoSketch_node.tntp": "21e7f3a0f033ad731ba9e7424607fcddea105c0fb3571410307839d3972393f1",
}


def built_in_scenarios() -> dict[str, Path]:
    """Return the built-in scenario files by name."""
    return {path.stem: path for path in sorted((SHIPPED / "scenarios").glob("*.toml"), key=lambda path: path.stem)}


def locate(name: str) -> Path:
    """Resolve a path, a ``builtin:`` name under sumo_nets, or a ``data:`` name, which is downloaded if needed."""
    if name.startswith("builtin:"):
        return SHIPPED / "sumo_nets" / name.removeprefix("builtin:")
    return _public_file(name.removeprefix("data:")) if name.startswith("data:") else Path(name)


def _public_file(name: str) -> Path:
    local = os.environ.get("SIMROUTE_DATA")
    if local and (Path(local) / name).exists():
        return Path(local) / name
    if name not in SHA256:
        raise InputError(f"data:{name} is neither under SIMROUTE_DATA nor a known download. {suggest(name, SHA256)}")
    import pooch

    target = Path(os.environ.get("SIMROUTE_CACHE") or pooch.os_cache("simroute")) / name
    upstream = _UPSTREAM.get(name, f"{_COLLECTION}/{name.removeprefix('tntp/')}")
    url = f"{os.environ.get('SIMROUTE_MIRROR', GITHUB)}/{upstream}"
    if not target.exists():
        logger.warning("Downloading %s", url)
    pooch.get_logger().setLevel("ERROR")
    try:
        return Path(pooch.retrieve(url, f"sha256:{SHA256[name]}", fname=target.name, path=target.parent))
    except (OSError, ValueError) as error:
        cause = "it does not match its checksum" if "SHA256" in str(error) else type(error).__name__
        raise SimrouteError(
            f"could not download {url} ({cause}). Save that file as {target}, "
            f"or as {name} under a folder that SIMROUTE_DATA names"
        ) from None
