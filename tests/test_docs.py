"""The examples in the docs run, and the docs cover what there is."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml

import hil
from hil.analysis.metrics import METRICS, TIMING
from hil.plugin import parameters_of
from tests.helpers import ROOT, without_files

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    """Those marked `console` need hardware, a person or a long time."""
    return re.findall(r"^```(python|yaml|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(cli, page):
    hil.init(".")
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(py|yaml))\n", text):
            Path(named[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("hil "):
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.code == 0, f"{line}\n{done.err}"


def test_every_key_metric_and_plugin_is_documented():
    text = " ".join(page.read_text("utf-8") for page in PAGES)
    words = {word for code in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"\w+", code)}
    schema = hil.schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())}
    plugins = [name for group in ("controllers", "couplings", "operators", "devices") for name in hil.plugins(group)]
    assert {*keys, *METRICS, *TIMING, *plugins} - words == set()


def parameter_rows(law):
    """The default and unit of each parameter in a law's table."""
    section = re.search(rf"^##+ {law}\n(.*?)(?=^#|\Z)", (ROOT / "docs/laws.md").read_text("utf-8"), re.S | re.M)[1]
    rows = re.findall(r"^\|[^|]*\| `(\w+)` \|([^|]*)\|([^|]*)\|", section, re.MULTILINE)
    return {name: (default.strip(), unit.strip()) for name, default, unit in rows}


@pytest.mark.parametrize("group", ["controllers", "couplings"])
def test_each_law_is_written_out_with_its_parameters(group):
    for law, kind in without_files(group).items():
        written = (parameter_rows("dynamic") if law == "dynamic_delayed" else {}) | parameter_rows(law)
        declared = {name: (default, unit) for name, default, unit, _ in parameters_of(kind)}
        assert written.keys() == declared.keys(), law
        for name, (default, unit) in declared.items():
            assert written[name][1] == unit, (law, name)
            if default != "–":  # the page gives a formula for those that follow from the rig
                assert float(written[name][0]) == float(default), (law, name)


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert citation["title"] == project["name"]
    assert citation["version"] == project["version"]
    assert citation["license"] == project["license"]


def test_the_layers_are_those_of_the_contract():
    (contract, *_) = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"]
    section = (ROOT / "docs/architecture.md").read_text("utf-8").partition("## The layers")[2].partition("## ")[0]
    drawn = [re.findall(r"\w+", row) for row in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)]
    assert drawn == [re.findall(r"\w+", layer) for layer in contract["layers"]]


def anchors(page):
    """Those of its headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        assert (target := page.parent / file if file else page).exists()
        assert not anchor or anchor in anchors(target)
