"""A release's commands, flags and settings, and whether each still means what it did."""

import json
import sys
from unittest.mock import patch

import platformdirs
import typer

from smilecraft.cli import main
from smilecraft.settings import Settings


def current_options():
    options = dict(_command_options("smilecraft", _root_command()))
    prefix = Settings.model_config["env_prefix"]
    for name, field in Settings.model_fields.items():
        variable = field.validation_alias or f"{prefix}{name}".upper()
        default = field.get_default(call_default_factory=True)
        options[f"setting {name}"] = {"variables": [variable], "default": default}
    text = json.dumps(options, default=str)
    folder = json.dumps(platformdirs.user_data_dir("smilecraft"))[1:-1]
    return json.loads(text.replace(folder, "{user data}"))


def broken_options(old, new):
    breaks = []
    for name, facts in old.items():
        if name not in new:
            breaks.append(f"{name}: is gone")
            continue
        for fact, was in facts.items():
            now = new[name].get(fact)
            is_wider = (fact == "variables" and set(was) <= set(now)) or (fact == "required" and not now)
            if now != was and not is_wider:
                breaks.append(f"{name}: {fact} was {was!r}, is {now!r}")
    for name, facts in new.items():
        if name not in old and facts.get("required") and name.rpartition(" ")[0] in old:
            breaks.append(f"{name}: is new and required")
    return breaks


def _root_command():
    """What `main` would run."""
    with (
        patch.object(typer.Typer, "__call__", autospec=True) as run,
        patch.object(sys, "argv", ["smilecraft"]),
    ):
        main()
    return typer.main.get_command(run.call_args.args[0])


def _command_options(path, command):
    yield path, {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        facts = {
            "default": each.default,
            "required": each.required,
            "variables": [each.envvar] if isinstance(each.envvar, str) else list(each.envvar or ()),
            "values": 0 if getattr(each, "is_flag", False) else each.nargs,
            "repeats": each.multiple,
        }
        if each in arguments:
            yield f"{path} argument-{arguments.index(each) + 1}", facts
        else:
            yield from ((f"{path} {flag}", facts) for flag in (*each.opts, *each.secondary_opts))
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command_options(f"{path} {name}", subcommand)
