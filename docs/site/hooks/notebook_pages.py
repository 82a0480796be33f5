"""Show each notebook as a page, with the outputs that are stored in it."""

import re
from pathlib import PurePosixPath

import nbformat
from mkdocs.structure.files import File, Files


class NotebookPage(File):
    """It keeps the notebook's path, so that one link serves both the site and the repository."""

    def is_documentation_page(self) -> bool:
        return True


def _output(output: nbformat.NotebookNode) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        picture = "".join(data["image/png"].split())
        return f'<p><img alt="The figure drawn above" src="data:image/png;base64,{picture}"></p>'
    if "text/html" in data:
        # Without pandas' own style and class, the theme styles a table and lets it scroll.
        markup = re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.S)
        return f'<div class="output">{re.sub(r"<table[^>]*>", "<table>", markup)}</div>'
    if "text/latex" in data:
        return f"$$\n{data['text/latex'].strip('$')}\n$$"
    text = output.get("text", data.get("text/plain", "")).rstrip()
    return f"```{{.text .output .no-copy}}\n{text}\n```" if text else ""


def _markdown(file: File, download: str) -> str:
    parts = []
    for cell in nbformat.read(file.abs_src_path, as_version=4).cells:
        if cell.cell_type == "code":
            parts += [f"```python\n{cell.source}\n```", *map(_output, cell.outputs)]
        else:
            parts.append(cell.source)
    return "\n\n".join([*parts, f"[Download this notebook]({download}){{.md-button download}}"])


def on_files(files: Files, config) -> Files:
    for file in [file for file in files if file.src_uri.endswith(".ipynb")]:
        path = PurePosixPath(file.src_uri)
        download = f"download/{path.name}"
        page = NotebookPage(file.src_uri, file.src_dir, file.dest_dir, file.use_directory_urls)
        page.content_string = _markdown(file, download)
        files.remove(file)
        files.append(page)
        files.append(
            File.generated(config, str(path.parent / download), abs_src_path=file.abs_src_path)
        )
    return files
