"""A release's public Python names, and whether each can still be used as it was then.

A name is recorded as its kind and its arguments, such as `function(a, b=..., *, c)`.
"""

import ast
import enum
import functools
import importlib
import inspect
import pkgutil
from inspect import Parameter

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
OPERATORS = {"__call__", "__getitem__", "__len__", "__iter__", "__contains__", "__enter__", "__exit__"}
OPERATORS |= {"__add__", "__sub__", "__mul__", "__rmul__", "__neg__"}


def public_names(package="smilecraft"):
    """For each module, its names: those of `__all__`, or else all that it defines without an underscore."""
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    modules = [package, *(each.name for each in found if "._" not in each.name)]
    return {name: names_of(importlib.import_module(name)) for name in sorted(modules)}


def names_of(module):
    package = module.__name__.partition(".")[0]
    names = {}
    for name in getattr(module, "__all__", None) or _defined(ast.parse(inspect.getsource(module)).body):
        if name.startswith("_") or not hasattr(module, name):
            continue
        value = getattr(module, name)
        names[name] = _describe(value)
        if inspect.isclass(value):
            names |= {f"{name}.{each}": _describe_member(value, each) for each in _members(value, package)}
    return names


def broken_names(recorded):
    """A line for each recorded name that is gone, or that refuses a call which was valid."""
    breaks = []
    for path, names in recorded.items():
        try:
            module = importlib.import_module(path)
        except ImportError as error:
            breaks.append(f"{path}: cannot be imported ({error})")
            continue
        for name, old in names.items():
            owner, _, member = name.partition(".")
            if not hasattr(module, owner):
                breaks += [] if member else [f"{path}.{name}: is gone"]
                continue
            value = getattr(module, owner)
            new = _describe_member(value, member) if member else _describe(value)
            breaks += [f"{path}.{name}: {fault}" for fault in _faults(old, new)]
    return breaks


def _defined(statements):
    for node in statements:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for each in ast.walk(node):
                if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store):
                    yield each.id
        elif isinstance(node, ast.If | ast.Try):
            yield from _defined(node.body + node.orelse)


def _members(cls, package):
    """With those inherited inside the package: a class may be given other bases."""
    names = set(cls.__members__) if issubclass(cls, enum.Enum) else set()
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] == package:
            names |= {*vars(base), *inspect.get_annotations(base)}
    return sorted(name for name in names - {"model_config"} if name in OPERATORS or not name.startswith("_"))


def _describe(value):
    if inspect.isclass(value):
        is_called = not (issubclass(value, enum.Enum) or getattr(value, "_is_protocol", False))
        return f"class{_arguments(value) if is_called else ''}"
    value = getattr(value, "py_func", value)
    if isinstance(value, functools.partial) or (
        callable(value) and inspect.isfunction(inspect.unwrap(value))
    ):
        return f"function{_arguments(value)}"
    return "constant"


def _describe_member(cls, name):
    if not inspect.isclass(cls):
        return None
    try:
        member = inspect.getattr_static(cls, name)
    except AttributeError:
        return "attribute" if hasattr(cls, name) or _is_set_on_instances(cls, name) else None
    if isinstance(member, classmethod | staticmethod):
        return f"classmethod{_arguments(getattr(cls, name))}"
    if callable(member) and inspect.isfunction(inspect.unwrap(member)):
        return f"method{_arguments(member, skip=1)}"
    return "attribute"


def _is_set_on_instances(cls, name):
    for base in cls.__mro__:
        code = getattr(vars(base).get("__init__"), "__code__", None)
        if name in inspect.get_annotations(base) or (code and name in code.co_names):
            return True
    return False


def _arguments(function, skip=0):
    try:
        parameters = list(inspect.signature(function).parameters.values())[skip:]
    except ValueError:
        return ""
    bare = [
        Parameter(each.name, each.kind, default=each.empty if each.default is each.empty else ...)
        for each in parameters
        if each.kind in POSITIONAL or each.default is each.empty or not each.name.startswith("_")
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=...")


def _parameters(description):
    return inspect.signature(eval(f"lambda {description.partition('(')[2][:-1]}: None")).parameters


def _faults(old, new):
    if new is None:
        return ["is gone"]
    old_kind, new_kind = old.partition("(")[0], new.partition("(")[0]
    also_fine = {("function", "class"), ("method", "classmethod")}
    if old_kind not in (new_kind, "constant") and (old_kind, new_kind) not in also_fine:
        return [f"was {old}, is {new}"]
    if "(" not in old or "(" not in new:
        return []
    faults = list(_refused_calls(_parameters(old), _parameters(new)))
    return [f"{', '.join(faults)}: was {old}, is {new}"] if faults else []


def _refused_calls(old, new):
    new_kinds = {each.kind for each in new.values()}
    slots = [each for each in new.values() if each.kind in POSITIONAL]
    always_given = set()
    for place, each in enumerate(old.values()):
        if each.kind in VARIADIC:
            if each.kind not in new_kinds:
                yield f"{each} is gone"
            continue
        by_name = each.kind in NAMED and not each.name.startswith("_")
        namesake = new[each.name] if each.name in new and new[each.name].kind in NAMED else None
        slot = slots[place] if each.kind in POSITIONAL and place < len(slots) else None
        if by_name and not namesake and Parameter.VAR_KEYWORD not in new_kinds:
            yield f"{each.name} is gone"
        elif each.kind in POSITIONAL and (
            (by_name and slot is not namesake) or not (slot or Parameter.VAR_POSITIONAL in new_kinds)
        ):
            yield f"{each.name} has moved"
        if each.default is each.empty:
            always_given.add((namesake if by_name else slot) or each)
    for each in new.values():
        if each.default is each.empty and each.kind not in VARIADIC and each not in always_given:
            yield f"{each.name} is now required"
