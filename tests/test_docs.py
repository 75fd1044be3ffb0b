"""The examples in the manual run, and print what they show."""

import doctest
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from service import create_app, load_rig
from service.cli.background import serving
from service.cli.check import run_check
from service.cli.init import rig_text

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in [ROOT / "README.md", ROOT / "client/README.md", *ROOT.glob("docs/**/*.md")]
}
ADDRESS = "http://127.0.0.1:8000"


def run_examples(name, text):
    test = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed == 0
    return test.globs


def with_service(name, rig, folder):
    """Runs a page's Python against a service of its own."""
    with serving(create_app(load_rig(rig), folder)) as client:
        return run_examples(name, PAGES[name].replace(ADDRESS, str(client.base_url)))


@pytest.mark.parametrize(
    "name", sorted(n for n, text in PAGES.items() if ">>>" in text and n != "docs/tutorials/first-echo.md")
)
def test_the_python_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if ADDRESS in PAGES[name]:
        own = (
            re.search(r"```toml\n(\[resonator\].*?)```", PAGES[name], re.S)
            if "--rig rig.toml\n" in PAGES[name]
            else None
        )
        (tmp_path / "rig.toml").write_text(own[1] if own else rig_text(), "utf-8")
        with_service(name, tmp_path / "rig.toml", tmp_path / "data")
    else:
        run_examples(name, PAGES[name])


@pytest.mark.extras
def test_the_tutorial_recovers_the_true_rig_and_redesigns_for_it(tmp_path):
    found = with_service("docs/tutorials/first-echo.md", ROOT / "deploy/tutorial.toml", tmp_path)
    assert found["comparison"].reduced_chi2 > 10
    assert found["calibrated"]["resonator"]["kappa_per_s"] == pytest.approx(1.15 * 9.8e5, rel=0.02)
    assert found["calibrated"]["resonator"]["detuning_hz"] == pytest.approx(30e3, abs=2e3)
    assert found["calibrated"]["line"]["drive_per_volt"] == pytest.approx(0.8 * 1.3e9, rel=0.02)
    assert found["best"].prediction.snr >= 0.97 * found["best"].prediction.ideal_snr


@pytest.mark.extras
@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("sh")), reason="needs curl and a POSIX shell")
@pytest.mark.parametrize("name", sorted(n for n, text in PAGES.items() if re.search(r"curl .*" + ADDRESS, text)))
def test_the_curl_examples_succeed(name, tmp_path):
    blocks = [
        block for block in re.findall(r"```sh\n(.*?)```", PAGES[name], re.S) if ADDRESS in block and "curl " in block
    ]
    strict = 'set -e\ncurl() { command curl --noproxy "*" --silent --show-error --fail "$@"; }\n'
    with serving(create_app(load_rig("paper"), tmp_path / "data")) as client:
        script = strict + "\n".join(blocks).replace(ADDRESS, str(client.base_url))
        done = subprocess.run(["sh", "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout


@pytest.mark.parametrize("name", sorted(PAGES))
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name]):
        path = (ROOT / name).parent / target if target else ROOT / name
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                target,
                anchor,
            )


@pytest.mark.parametrize("name", sorted(name for name, text in PAGES.items() if ".py)" in text))
def test_a_name_that_links_to_a_source_file_is_defined_there(name):
    for defined, target in re.findall(r"\[`(\w+)`\]\(([^)]*\.py)\)", PAGES[name]):
        assert re.search(rf"^(def|class) {defined}\b", ((ROOT / name).parent / target).read_text("utf-8"), re.M), (
            defined
        )


def test_the_readme_leads_to_every_page():
    reached, waiting = set(), ["README.md"]
    while waiting:
        name = waiting.pop()
        reached.add(name)
        for target in re.findall(r"\]\(([^)#]*\.md)", PAGES[name]):
            linked = ((ROOT / name).parent / target).resolve().relative_to(ROOT.resolve()).as_posix()
            waiting += [linked] if linked in PAGES and linked not in reached else []
    assert reached == set(PAGES)


def test_the_whole_rig_files_in_the_manual_pass_the_check_and_print_what_they_show(tmp_path):
    for name, shown in (("docs/reference/rig.md", 0), ("docs/tutorials/your-rig.md", 1)):
        (tmp_path / "rig.toml").write_text(re.search(r"```toml\n(.*?)```", PAGES[name], re.S)[1], "utf-8")
        said = []
        assert run_check(load_rig(tmp_path / "rig.toml"), said.append)
        printed = "\n".join(line.strip() for line in said)
        assert [block in printed for block in re.findall(r"```text\n(.*?)```", PAGES[name], re.S)] == [True] * shown
