"""The manual's code runs as a reader would run it, and its links lead somewhere.

The blocks of a page run in order, in one folder, beside a freshly started server. A block marked
`file=NAME` is saved, one marked `output` must appear in what the page printed, and one marked
`untested` is left out.
"""

import re

import pytest

from lipgrad_service.settings import Settings
from tests.support import tools
from tests.support.processes import ROOT
from tests.support.waiting import until

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[1] != "untested"]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.stem)
def test_the_examples_run(machine, page):
    tools.program("curl"), tools.program("jq")
    server = machine.start("serve", "--port", 0)
    [url] = until(lambda: re.findall(r"Serving at (\S+): ", server.log.read_text()))
    if "export LIPGRAD_URL" in page.read_text(encoding="utf-8"):
        token = machine.json("token", "create")["token"]
        machine.env |= {"LIPGRAD_URL": url, "LIPGRAD_TOKEN": token}
    scripts, outputs = {"sh": "", "python": ""}, []
    for language, mark, text in blocks(page):
        if mark == "output":
            outputs.append(text.strip())
        elif mark.startswith("file="):
            machine.write(mark.removeprefix("file="), text)
        else:
            scripts[language] += text
    machine.write("page.py", scripts["python"])
    process = machine.spawn(
        ["bash", "-e", "-o", "pipefail", "-c", f"{scripts['sh']}python page.py"]
    )
    status, printed = process.wait(), process.log.read_text()
    assert status == 0, printed
    assert [output for output in outputs if output not in printed] == [], printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for link in re.findall(r"\]\(([^)]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_setting_is_described():
    page = (ROOT / "docs/operations.md").read_text(encoding="utf-8")
    assert [name for name in Settings.model_fields if f"`LIPGRAD_{name.upper()}`" not in page] == []
