"""The public names and signatures are pinned. To add some, run this file as a script."""

import dataclasses
import enum
import inspect
from pathlib import Path

import semismooth as ss

PINNED = Path(__file__).with_name("public_api.txt")


def signature(call):
    found = inspect.signature(call)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif not inspect.isclass(value):
        yield name + signature(value)
    elif issubclass(value, Warning):
        yield name
    elif issubclass(value, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value!r}" for member in value)
    else:
        if issubclass(value, ss.Result) or value is ss.L1Path:  # only solvers make these
            yield from (f"{name}.{f.name}" for f in dataclasses.fields(value) if f.name[0] != "_")
        else:
            yield name + signature(value)
        for member, method in inspect.getmembers(value, inspect.isfunction):
            if member[0] != "_" and method.__module__.startswith("semismooth"):
                yield f"{name}.{member}{signature(method)}"


def public_api():
    return [line for n in dir(ss) if n[0] != "_" for line in describe(n, getattr(ss, n))]


def test_names_and_signatures_are_as_pinned():
    assert public_api() == PINNED.read_text().splitlines()


def test_every_name_is_documented():
    reference = (PINNED.parent.parent / "docs" / "api.md").read_text()
    for name in (name for name in dir(ss) if name[0] != "_"):
        value = getattr(ss, name)
        for member in value.__all__ if inspect.ismodule(value) else [name]:
            assert f"`{member}`" in reference or f"`{member}(" in reference, member
            assert getattr(value, member, value).__doc__, member


if __name__ == "__main__":
    PINNED.write_text("\n".join(public_api()) + "\n")
