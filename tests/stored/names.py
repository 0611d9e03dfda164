"""List a release's public names with their arguments: `python -P tests/stored/names.py > tests/stored/X/names.json`."""

import ast
import inspect
import json
import pkgutil
from importlib import import_module


def arguments(thing):
    """Each as `name`, `name=` if it has a default, with `*` before it if it is given by keyword only."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return ["*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty) for p in named]


def defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign):
            yield from ((name.id, node) for name in ast.walk(node.targets[0]) if isinstance(name, ast.Name))


def public_names(module):
    names = {}
    for name, node in defined(ast.parse(inspect.getsource(module)).body):
        if not name.startswith("_"):
            thing = getattr(module, name)
            names[name] = None if isinstance(node, ast.Assign) else arguments(thing)
            for member, inner in defined(node.body if isinstance(node, ast.ClassDef) else []):
                if isinstance(inner, ast.FunctionDef) and not member.startswith("_"):
                    names[f"{name}.{member}"] = arguments(getattr(thing, member))
    return names


if __name__ == "__main__":
    modules = pkgutil.walk_packages(import_module("fetalmcg").__path__, "fetalmcg.")
    lines = [f"{json.dumps(found.name)}: {json.dumps(public_names(import_module(found.name)))}" for found in modules]
    print("{", ",\n".join(lines), "}", sep="\n")
