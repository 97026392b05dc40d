"""Makes a command's flags from the declared options, and its help: in groups, and only what the command uses."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.core import TyperCommand

from simroute.model.options.declaring import STUDYING, WITH_CAVS, Group, Option, command_name, serving
from simroute.model.options.inputs import INPUTS, Input
from simroute.model.settings import SETTINGS

# Python has these in other forms: `out` has no default there, and the fleets are a part of the scenario.
SHELL_OPTIONS = {
    "out": Option(
        Group.COMMON, STUDYING, "DIR", "The folder for the results. Default: simroute-results/NAME.", kind=Path | None
    ),
    "fleets": Option(Group.FLEET, WITH_CAVS, "N", "Divide the CAVs among N equal rival fleets.", kind=int | None),
}
ALL_OPTIONS: Mapping[str, Option] = {**SETTINGS, **SHELL_OPTIONS, **INPUTS}


class GroupedHelp(TyperCommand):
    """A command whose plain help has a heading for each group. An option that names none is a common one."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, list[tuple[str, str]]] = {"Arguments": []} | {group.value: [] for group in Group}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or Group.COMMON.value
                rows["Arguments" if parameter.param_type_name == "argument" else heading].append(row)
        width = max(len(flag) for listed in rows.values() for flag, _ in listed)
        for heading, listed in rows.items():
            if listed:
                with formatter.section(heading):
                    formatter.write_dl([(flag.ljust(width), text) for flag, text in listed])

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        super().format_help_text(ctx, formatter)
        with formatter.section("Example"):
            formatter.write(f"  {self.epilog}\n")

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Print nothing, since the epilog is the example, which stands above the options."""


def _flag_type(option: Option) -> Any:
    """Return the type that typer parses an option as: a path, one plain type, or text for its own check."""
    kinds = set(get_args(option.kind)) - {type(None)}
    if isinstance(option, Input) and option.is_path:
        return list[Path] if any(get_origin(kind) is Sequence for kind in kinds) else Path
    return kinds.pop() if len(kinds) == 1 and kinds <= {bool, int, float, Path} else str


def _parameter(command: str, name: str, option: Option) -> inspect.Parameter:
    flag = typer.Option(
        "--" + name.replace("_", "-") + (f"/--{option.opposite}" if option.opposite else ""),
        help=option.described(command),
        metavar=option.word,
        rich_help_panel=option.group.value,
        show_default=False,
    )
    annotation: Any = Annotated[_flag_type(option) | None, flag]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_options(command: Callable[..., None], options: Mapping[str, Option]) -> Callable[..., None]:
    """Replace a command's ``**options`` with a flag for each option that it uses. One not given arrives as None."""
    signature = inspect.signature(command)
    parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    used_by = command_name(command)
    parameters += [_parameter(used_by, name, option) for name, option in serving(used_by, options).items()]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
