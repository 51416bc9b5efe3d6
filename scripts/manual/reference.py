"""The API reference. It is read from the source, so the site needs no compiled core."""

from __future__ import annotations

import functools
import re
from collections.abc import Container
from pathlib import Path

import griffe

ROOT = Path(__file__).parents[2]
# A block of code or a link, which stay as they are; or code that is a name or a call.
CODE = re.compile(
    r"```.*?```|``.*?``|\[[^\]`]*`[^\]]*\]\(|`(?P<name>[\w.]+)(\([^`]*)?`|`[^`]*`", re.DOTALL
)


@functools.cache
def public_names() -> dict[str, list[str]]:
    """The top-level names, each with its own names if it is a module."""
    package = griffe.load("semismooth", search_paths=[ROOT / "src"], allow_inspection=False)
    stub = (ROOT / "src" / "semismooth" / "__init__.pyi").read_text(encoding="utf-8")
    names = sorted(re.findall(r"^from \S+ import (\w+) as", stub, re.MULTILINE), key=str.lower)
    return {n: list(package[n].exports) if package[n].is_module else [] for n in names}


def link_names(text: str, module: str = "", taken: Container[str] = ()) -> str:
    """Link the public names in backquotes. A bare one, unless `taken`, may be of `module`."""
    top = public_names()
    known = {*top, *(f"{owner}.{name}" for owner in top for name in top[owner])}

    def link(code: re.Match[str]) -> str:
        if code["name"] and code["name"] not in taken:
            name = re.sub(r"^(ss|semismooth)\.", "", code["name"])
            for path in (f"{module}.{code['name']}", name):
                if path in known:
                    return f"[{code[0]}][semismooth.{path}]"
        return code[0]

    return CODE.sub(link, text)


def reference_page(name: str) -> str:
    options = {
        "inherited_members": name == "estimators",  # they get `fit` from private bases
        # The other classes are results, which only solvers make.
        "merge_init_into_class": name in ("Problem", "estimators", "functions", "operators"),
    }
    return f"---\ntitle: {name}\n---\n::: semismooth.{name}\n    options: {options}\n"


class ReadableDocstrings(griffe.Extension):
    """Turns what numpydoc's docstrings take from reStructuredText into Markdown."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if docstring := obj.docstring:
            self.convert(docstring, obj)

    def convert(self, docstring: griffe.Docstring, obj: griffe.Object) -> None:
        text = docstring.value.replace("::\n", ":\n")
        text = text.replace("every solver", "[every solver](../certificates.md#shared-keywords)")
        arguments = re.findall(r"\w+", " ".join(re.findall(r"^(\w[\w, ]*) :", text, re.MULTILINE)))
        docstring.value = link_names(text, obj.path.partition(".")[2].split(".")[0], arguments)
        docstring.parsed = docstring.parse("numpy", warnings=False)
        for section in docstring.parsed:
            if section.kind is griffe.DocstringSectionKind.parameters:
                section.value = self.as_written(section.value, text)

    def as_written(
        self, parameters: list[griffe.DocstringParameter], text: str
    ) -> list[griffe.DocstringParameter]:
        """Griffe repeats a shared entry for each name, and takes a first choice for the default."""
        entries = []
        for parameter in parameters:
            heading = rf"^({re.escape(parameter.name)}(?:, \w+)*)(?: : (.*))?$"
            if found := re.search(heading, text, re.MULTILINE):
                names, kind = found.groups()
                entries.append(
                    griffe.DocstringParameter(
                        names, annotation=kind, description=parameter.description
                    )
                )
        return entries
