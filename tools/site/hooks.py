"""MkDocs hooks. They fill in the generated pages, and bring in the files outside docs/ that pages link to."""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

# mkdocstrings loads docstrings.py later, when this folder is no longer on the path. It then finds `markup`.
from generated import filled
from markup import fenced
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
REMOTE = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["']((?:https?:)?//[^"']*)""")
ENTRY = re.compile(r"^::: (\S+)\n(?: +options:\n +members: \[([^\]]*)\])?", re.MULTILINE)
LISTINGS = {".py": "python", ".toml": "toml", ".yml": "yaml", ".json": "json", "": "text"}


def linked(path: str, link: str) -> str:
    """Where a link on the page at `path` leads. Both paths are from the repository's root."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), link))


def in_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    # MkDocs leaves out a folder whose name starts with a dot.
    return f"source/{path.lstrip('.')}" + (".md" if Path(path).suffix in LISTINGS else "")


def relinked(text: str, path: str) -> str:
    folder = posixpath.dirname(in_site(path)) or "."
    return LINK.sub(lambda link: posixpath.relpath(in_site(linked(path, link[0])), folder), text)


def outside(pages: list[str]) -> Iterator[str]:
    """The files outside docs/ to which these pages lead, also by way of each other."""
    seen = set(pages)
    for page in pages:
        for path in (linked(page, link) for link in LINK.findall((ROOT / page).read_text(encoding="utf-8"))):
            if path not in seen and not path.startswith("docs/") and (ROOT / path).is_file():
                seen.add(path)
                pages += [path] if path.endswith(".md") else []
                yield path


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in outside([f"docs/{page.src_uri}" for page in files.documentation_pages()]):
        source, content = ROOT / path, (ROOT / path).read_bytes()
        if source.suffix in LISTINGS:
            listing = fenced(source.read_text(encoding="utf-8").rstrip(), LISTINGS[source.suffix])
            content = f"---\nhide: [navigation, toc]\n---\n# {path}\n\n{listing}\n".encode()
        elif source.suffix == ".md":
            content = relinked(source.read_text(encoding="utf-8"), path).encode()
        files.append(
            File.generated(config, in_site(path), content=content, inclusion=InclusionLevel.NOT_IN_NAV)
        )
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.generated_by:
        return markdown
    return filled(relinked(markdown, f"docs/{page.file.src_uri}"))


def on_page_content(html: str, page: Page, **_: object) -> None:
    """The Python reference says what is public, so it must show just the names and members that it lists."""
    listed = set()
    for name, members in ENTRY.findall(page.markdown):
        listed |= {name, *(f"{name}.{member}" for member in re.findall(r"\w+", members))}
    if wrong := listed ^ set(re.findall(r'<h\d id="(rfsim\.[^"]*)"', html)):
        raise PluginError(f"{page.file.src_uri} does not show what it lists: {', '.join(sorted(wrong))}")


def on_post_page(html: str, page: Page, **_: object) -> None:
    if remote := REMOTE.search(html):
        raise PluginError(f"{page.file.src_uri} would load {remote[1]}, but the manual must work offline")
