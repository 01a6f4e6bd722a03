import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import hil
from tests.helpers import ROOT, stroke, swarm, write


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "hil", "--help"], capture_output=True, text=True)
    assert "run" in done.stdout
    assert not re.search(r"\| +(numpy|numba|scipy|h5py|matplotlib|pydantic)\b", done.stderr)


def test_version(cli):
    assert re.fullmatch(r"swarm-hil \d+\.\d+\.\d+\n", cli("--version").out)


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(hil, name).__doc__ for name in hil.__all__)


def test_list_shows_parameters_units_and_defaults(cli):
    out = cli("list").out
    assert re.search(r"coupling +40.0 +1/s", out)
    assert re.search(r"K +50.0.*\n *d +3.0.*\n *coupling", out)  # in the order of the class
    assert "mock_touch (master or robot)" in out


def test_expectations_set_the_exit_code_and_junit(cli):
    trials = {"good": {"expect": {"connected": True}}, "bad": {"expect": {"max_distance": {"below": 0.001}}}}
    done = cli("run", write(trials=trials), "--no-figures", "--junit", "ci/junit.xml", "--out", "o")
    assert done.code == 1
    assert re.search(r"bad: max_distance is 0\.00\d+; expected below 0.001", done.err)
    suite = ElementTree.parse("ci/junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite.find("testcase[@name='bad']/failure") is not None
    assert sorted(path.name for path in Path("o").iterdir()) == ["bad.h5", "good.h5", "summary.json", "table.tex"]
    assert cli("run", "e.yaml", "--no-figures", "--trial", "good").code == 0


def test_plot_regenerates_everything_from_logs_alone(cli):
    cli("run", write(trials={"b": {}, "a": {"network": {"delay": 0.01}}}), "--out", "o")
    Path("e.yaml").unlink()
    shutil.copytree("o", "logs", ignore=shutil.ignore_patterns("figures", "*.html", "*.json"))
    assert cli("plot", "logs").code == 0
    made = [path.relative_to("o") for path in Path("o").rglob("*.*")]
    assert {"a_paths.pdf", "b_distances.png", "comparison.pdf", "report.html"} < {path.name for path in made}
    assert all((Path("o") / path).read_bytes() == (Path("logs") / path).read_bytes() for path in made)
    assert cli("plot", "o/a.h5", "logs/a.h5", "--out", "both").code == 0
    assert list(json.loads(Path("both/summary.json").read_text())["trials"]) == ["o-a", "logs-a"]
    assert cli("plot", "o/b.h5", "--out", "both").code == 2


def test_users_text_stays_text_and_the_report_stands_alone(cli):
    operator = stroke()
    operator["points"][0]["name"] = r"$\nope{$ <b> 点"
    file = write(
        description="<script>alert(1)</script> {{ 7*7 }}", operator=operator, swarm=swarm(()), trials={"_é": {}}
    )
    assert cli("run", file, "--out", "o").code == 0
    page = Path("o/report.html").read_text("utf-8")
    page = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)  # test_report_page.py runs these
    assert "&lt;script&gt;alert(1)&lt;/script&gt; {{ 7*7 }}" in page
    assert "<b>" not in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


def test_a_wheel_holds_everything_and_runs_outside_the_checkout(cli):
    shutil.copytree(ROOT, "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "runs", "*.egg-info", "build"))
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", "site", "./source"], check=True)
    for folder in ("hil", "controllers", "devices", "experiments"):
        for path in Path("source", folder).rglob("*.*"):
            assert Path("site", "hil" * (folder != "hil"), *path.parts[1:]).exists(), path
    script = "import sys; sys.path.insert(0, 'site'); import hil; hil.init('mine'); print(hil.__file__)"
    assert "site/hil" in subprocess.check_output([sys.executable, "-c", script], text=True)
    assert cli("run", "mine/my_experiment.yaml", "--no-figures", "--set", "duration=2").code == 0
    assert cli("init", "mine").code == 2
