"""What settings and input options have in common: their help, their group, and the commands that they serve."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, TypeVar, get_args, get_type_hints

from simroute.errors import InputError

# The commands by what they do. An option names those that it serves, and a new command joins the sets that fit it.
CHOOSING_A_PLANNER = frozenset({"run", "solve", "sweep", "simulate", "export", "calibrate"})
AT_GIVEN_RATES = CHOOSING_A_PLANNER | {"compare"}
WITH_CAVS = AT_GIVEN_RATES | {"recruit"}
PLANNING = CHOOSING_A_PLANNER | {"recruit"}
CALIBRATING = frozenset({"run", "calibrate", "assign", "fit-demand", "compare"})
VALIDATING = frozenset({"run", "simulate", "compare"})
DRIVING = CALIBRATING | VALIDATING | {"export", "audit"}
WITHOUT_CAVS = DRIVING - WITH_CAVS
STUDYING = PLANNING | DRIVING


class Group(Enum):
    """The headings of ``--help``, in their order."""

    COMMON = "Common options"
    FILES = "Your own files"
    FLEET = "The fleet"
    CALIBRATION = "Calibration"
    SUMO = "SUMO"
    STATIC = "The static planner"
    TABLES = "Link tables"
    COMPUTING = "Computing"


@dataclass(frozen=True)
class Option:
    """The declaration of a flag that some commands take.

    Attributes
    ----------
    commands
        The commands that use it. The others refuse it.
    word
        What stands for the value in ``--help``. A switch has none, and may have an `opposite` flag.
    selects_static
        Whether giving it chooses the static planner, unless ``model`` names one.
    kind
        The type of its keyword, which `declared` fills in.
    """

    group: Group
    commands: frozenset[str] | set[str]
    word: str | None
    help: str
    default: Any = field(default=None, kw_only=True)
    opposite: str | None = field(default=None, kw_only=True)
    selects_static: bool = field(default=False, kw_only=True)
    kind: Any = field(default=None, kw_only=True)

    def described(self, command: str | None = None) -> str:
        """Return the help text, with the default if there is one, for one command or for all."""
        default = f" Default: {self.default}." if self.default else ""
        selects = self.selects_static and command in (None, *CHOOSING_A_PLANNER)
        return self.help + default + " It selects the static planner." * selects


AnyOption = TypeVar("AnyOption", bound=Option)
Function = TypeVar("Function", bound=Callable[..., Any])


def declared(keywords: type) -> dict[str, Any]:
    """Return the options of a TypedDict whose members are ``Annotated[type, Option]``."""
    members = {name: get_args(hint) for name, hint in get_type_hints(keywords, include_extras=True).items()}
    return {name: replace(option, kind=kind) for name, (kind, option) in members.items()}


def command_name(function: Callable[..., Any]) -> str:
    """Return the name that a command's function has on the command line."""
    return function.__name__.replace("_", "-")


def serving(command: str, options: Mapping[str, AnyOption]) -> dict[str, AnyOption]:
    """Return the options that a command uses, in the order of their groups."""
    return {
        name: option
        for group in Group
        for name, option in options.items()
        if option.group is group and command in option.commands
    }


def refuse_unused(command: str, given: Mapping[str, Any], options: Mapping[str, Option]) -> None:
    """Refuse the options that are given, but that the command has no use for."""
    if names := [name for name in options if given.get(name) is not None and command not in options[name].commands]:
        raise InputError(f"{command} has no use for {', '.join(names)}. Leave that out")


def show_keywords(function: Function, options: Mapping[str, Option], *, and_others: bool) -> Function:
    """Spell these options out in the signature and the docstring of a function that takes them as ``**keywords``."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    added = {name: option for name, option in options.items() if name not in signature.parameters}
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option.kind)
        for name, option in added.items()
    ]
    shown = signature.replace(parameters=[*named, *keywords, *[rest] * and_others])
    function.__signature__ = shown  # type: ignore[attr-defined]
    entries = [
        f"{name}\n{textwrap.indent(textwrap.fill(option.described(command_name(function)), 110), '    ')}"
        for name, option in added.items()
    ]
    section = "\n".join(["Other Parameters", "----------------", *entries])
    function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\n{section}\n"
    return function


def options_table(heading: str, options: Mapping[str, Option]) -> str:
    """Format the options as a Markdown table for docs/reference.md."""

    def commands(option: Option) -> str:
        used, others = sorted(STUDYING & option.commands), sorted(STUDYING - option.commands)
        return "All" if not others else f"All but {', '.join(others)}" if len(others) < len(used) else ", ".join(used)

    rows = [f"| `{name}` | {option.described()} | {commands(option)} |" for name, option in options.items()]
    return "\n".join([f"| {heading} | Meaning | Commands |", "|---|---|---|", *rows])
