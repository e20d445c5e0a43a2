"""MkDocs hooks that bring the README and the example configs into the site.

The pages link to them by their paths in the repository, so that they also read as plain Markdown.
As pages of the site they are searched, and their links are checked like any others.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {"overview.md": readme.replace("](docs/", "](")}
    for path in sorted((ROOT / "configs").glob("*.yaml")):
        text = path.read_text(encoding="utf-8")
        pages[f"configs/{path.stem}.md"] = f"# {path.name}\n\n```yaml\n{text}```\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"\.\./README\.md(?=[)#])", "overview.md", markdown)
    return re.sub(r"\.\./(configs/[\w-]+)\.yaml\)", r"\1.md)", markdown)
