"""Each page's Python blocks, and the pydcots commands in its sh blocks, run in order in an empty folder.

A block that opens with ```csv title="NAME" is there as that file.
A ```text block right after an example is what it prints.
"""

import re
import shlex
from pathlib import Path

import pytest

import pydcots
from pydcots.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", text_of(page), re.M | re.S):
        if language == "python":
            yield block
        else:
            yield from (
                shlex.split(line, comments=True)[1:] for line in block.splitlines() if line.startswith("pydcots ")
            )


def shape(text):
    """Numbers and spacing may differ from one machine to the next."""
    return " ".join(re.sub(r"\d[\d,.]*\d|\d", "0", text).split())


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"^#+ (.*)", text_of(page), re.M)
    }


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r'^```csv title="([\w.-]+)"\n(.*?)^```', text_of(page), re.M | re.S):
        Path(name).write_text(content, encoding="utf-8")
    names = {}
    for example in examples(page):
        if isinstance(example, str):
            exec(example, names)
        elif page.name == "README.md" and example[0] == "solve":
            assert main([*example, "--output", "shown.json"]) == 0, example
            assert pydcots.load_result("shown.json").status == "improved", example
        else:
            assert main(example) == 0, example
    printed = shape(capsys.readouterr().out)
    for block in re.findall(r"^```\n\n```text\n(.*?)^```", text_of(page), re.M | re.S):
        assert [line for line in block.splitlines() if shape(line) not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_public_name_is_in_the_reference():
    reference = text_of(ROOT / "docs" / "python.md")
    assert [name for name in pydcots.__all__ if not re.search(rf"`{name}\b", reference)] == []
