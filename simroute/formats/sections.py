"""[network] and [demand] of a scenario file: the keys that are input options, and those that only a file has."""
# pydantic copies each default, so a mutable one is safe.
# ruff: noqa: RUF012

from collections.abc import Callable
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model

from simroute.model.options.declaring import Group
from simroute.model.options.inputs import INPUTS, Input

Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Files = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Record = dict[str, str | int | float]


class Section(BaseModel):
    """A TOML table in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def _with_inputs(belongs: Callable[[Input], bool]) -> Any:
    """Create a section class with a key for each input option that `belongs` accepts."""
    keys: dict[str, Any] = {}
    for name, option in INPUTS.items():
        if belongs(option):
            kind: Any = Annotated[str if option.is_path else get_args(option.kind)[0], Field(**option.bounds)]  # type: ignore
            keys[option.key or name] = (kind | None if option.default is None else kind, option.default)
    return create_model("Inputs", __base__=Section, **keys)


_TableInputs: Any = _with_inputs(lambda option: option.group is Group.TABLES)
_NetworkInputs: Any = _with_inputs(lambda option: option.section == "network" and option.group is not Group.TABLES)
_DemandInputs: Any = _with_inputs(lambda option: option.section == "demand")


class LinkOptions(_TableInputs):
    """The keys of [network] that only a link table has."""

    nodes: str | list[Record] | None = None
    bpr: Annotated[list[Amount], Field(min_length=2, max_length=2)] | None = None
    polynomial: Annotated[list[float], Field(min_length=1, max_length=33)] | None = None


class NetworkSection(LinkOptions, _NetworkInputs):
    """The [network] section of a scenario file."""

    links: list[Record] | None = None
    geographic: bool | None = None
    additional: Files = []
    curves: str | None = None
    dynamic: str | None = None


class DemandSection(_DemandInputs):
    """The [demand] section of a scenario file."""

    file: Files = []
    pairs: list[Record] | None = None
    classes: dict[str, str] = {}
    pce: dict[str, Annotated[float, Field(ge=0.1, le=10)]] = {}
    penetration: str | None = None
    lookup: str | None = None
