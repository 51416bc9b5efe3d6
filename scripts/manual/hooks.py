"""MkDocs's hooks: the README as the home page, and a page of reference for each public name."""

from __future__ import annotations

import re

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from reference import ROOT, link_names, public_names, reference_page  # MkDocs finds it beside this


def on_config(config: MkDocsConfig) -> None:
    (section,) = (entry["API reference"] for entry in config.nav if "API reference" in entry)
    section.extend({name: f"reference/{name}.md"} for name in public_names())


def on_files(files: Files, config: MkDocsConfig) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for name in public_names():
        files.append(File.generated(config, f"reference/{name}.md", content=reference_page(name)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "api.md":
        return markdown
    rows = ((row, re.match(r"\| `ss\.(\w+)`", row)) for row in markdown.splitlines())
    return "\n".join(link_names(row, module[1] if module else "") for row, module in rows)


def on_post_page(output: str, page: Page, **_: object) -> None:
    if outside := re.search(r'(?:\bsrc|<link[^>]*href)="((?:https?:)?//[^"]*)', output):
        raise PluginError(f"{page.file.src_uri} loads {outside[1]}, but the site must work offline")
