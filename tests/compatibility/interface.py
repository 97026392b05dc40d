"""What a program can see of simroute, as plain data. samples/version-1/interface.json is this, at that release."""

import dataclasses
import inspect
import json

import pandas as pd
import typer.main
from helpers import cli_here, flow, fork, write

import simroute
from simroute.cli.main import app


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default) if _is_plain(p.default) else "..."]
        for p in inspect.signature(function).parameters.values()
    ]


def _is_plain(value):
    return isinstance(value, str | int | float | None) or value == ()


def attributes(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in [*dir(kind), *fields] if not name.startswith("_")} - set(dir(Exception)))


def signatures():
    """Of every public function, constructor and method."""
    found = {}
    for name in simroute.__all__:
        member = getattr(simroute, name)
        if inspect.isfunction(member) or dataclasses.is_dataclass(member):
            found[name] = parameters(member)
        for attribute in attributes(member) if inspect.isclass(member) else ():
            if inspect.isroutine(method := getattr(member, attribute, None)) and callable(method):
                found[f"{name}.{attribute}"] = parameters(method)
    return found


def classes():
    """The attributes and public bases of every public class."""
    kinds = {name: kind for name in simroute.__all__ if inspect.isclass(kind := getattr(simroute, name))}
    known = kinds | {"ValueError": ValueError}
    return {
        name: attributes(kind) + [f"is a {base}" for base in known if issubclass(kind, known[base])]
        for name, kind in kinds.items()
    }


def flags():
    """The arguments and options of every command."""
    group = typer.main.get_command(app)
    return {
        name: sorted(word for parameter in command.params for word in parameter.opts + parameter.secondary_opts)
        for name, command in ({"simroute": group} | group.commands).items()
    }


def exit_statuses(folder):
    commands = ["--version", "--help", "list", "solve braess", "solve nowhere", "solve braess --no-such-flag"]
    commands += ["solve braess --max-iterations 1 --gap 1e-15 --objective energy", "report .", "init"]
    return {command: cli_here(*command.split(), cwd=folder).returncode for command in commands}


def _keys(value, prefix=""):
    members = value.items() if isinstance(value, dict) else ()
    return [key for name, member in members for key in [prefix + name, *_keys(member, f"{prefix}{name}.")]]


def _shapes(command, result, out):
    tables = {name: getattr(result, name) for name in attributes(type(result))}
    shapes = {name: list(table) for name, table in tables.items() if isinstance(table, pd.DataFrame)}
    shapes["files"] = sorted(path.name for path in out.iterdir())
    shapes["summary.json"] = _keys(json.loads((out / "summary.json").read_bytes()))
    shapes |= {path.name: list(pd.read_csv(path)) for path in out.glob("*.csv")}
    return {f"{command}: {name}": shape for name, shape in shapes.items()}


def outputs(folder):
    """The files, columns and summary keys of every command, and the columns of its result's tables."""
    town, quick = fork(folder / "town", flow()), {"penetration": "0,1", "seeds": 2, "rounds": 1}
    seen = write(folder, seen_csv="link,flow,time_s\n1-2,1000,700\n")
    calls = {
        "solve": lambda out: simroute.solve("braess", out=out),
        "sweep": lambda out: simroute.sweep("braess", out=out),
        "export": lambda out: simroute.export(town, out=out),
        "simulate": lambda out: simroute.simulate(town, out=out),
        "calibrate": lambda out: simroute.calibrate(town, out=out, penetration="0,1", rounds=1),
        "solve calibrated": lambda out: simroute.solve(folder / "calibrate/calibrated.toml", out=out),
        "calibrate observed": lambda out: simroute.calibrate("braess", observations=seen, out=out),
        "run": lambda out: simroute.run(town, out=out, **quick),
    }
    found = {}
    for command, call in calls.items():
        found |= _shapes(command, call(folder / command), folder / command)
    return found
