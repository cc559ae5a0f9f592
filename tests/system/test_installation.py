"""Both distributions, installed away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest

from pvcg_shared import __version__
from tests.support.tools import MARKETS, ROOT, figures, need, run

USERS_PROGRAM = """
import coordinator.mine, shared.mine
from pvcg import clear
from pvcg_supplier import read_awards, serve
import pvcg_supplier.cli, pvcg_supplier.settings
assert coordinator.mine.OWNER == shared.mine.OWNER == "the user"
print(clear(%r).total_payment)
"""
RELEASED_PROGRAM = """
from coordinator import InputError, PvcgError, clear, optimum_without, simulate
from supplier_client import read_awards, serve
total: float = clear(%r).total_payment
wrong: int = read_awards
"""


def build(tmp_path, source, folder=""):
    """What to hand to pip, made from a copy of the checkout."""
    copy = tmp_path / "copy"
    for name in ("coordinator", "supplier_client", "shared"):
        shutil.copytree(ROOT / name, copy / name, dirs_exist_ok=True)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        out = tmp_path / f"dist-{folder}"
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", out, copy / folder)
        return next(out.glob("*.whl"))
    need(shutil.which("git"), "git")
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        run("git", *words, cwd=copy)
    return f"git+{copy.as_uri()}" + f"#subdirectory={folder}" * bool(folder)


def install_borrowing(home, target):
    """With the dependencies of this run."""
    venv.create(home)
    # A plain path entry: the checkout's editable install, a .pth file in there, is not followed.
    borrowed = next(home.glob("lib/*/site-packages")) / "borrowed.pth"
    borrowed.write_text(sysconfig.get_path("purelib"))
    flags = "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"
    run(home / "bin/python", "-m", "pip", "install", *flags, target)


@pytest.fixture(autouse=True)
def _no_path_from_outside(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def test_the_wheel_works_beside_a_projects_own_folders_and_under_its_released_names(tmp_path):
    home, project, market = tmp_path / "environment", tmp_path / "project", MARKETS / "power.toml"
    install_borrowing(home, build(tmp_path, "wheel"))
    shutil.rmtree(tmp_path / "copy")
    demo = "demo", market, "--json", "--report", "report.html"
    assert json.loads(run(home / "bin/pvcg", *demo, cwd=tmp_path).stdout)["total_payment"] > 0
    assert "Supply and demand" in (tmp_path / "report.html").read_text("utf-8")

    (tmp_path / "released.py").write_text(RELEASED_PROGRAM % str(market))
    run(home / "bin/python", "released.py", cwd=tmp_path)
    mypy = "mypy", "--strict", "--python-executable", home / "bin/python", "released.py"
    complaints = run(*mypy, cwd=tmp_path, status=1).stdout
    assert "released.py:5: error: Incompatible types" in complaints and "1 error" in complaints

    for name in ("coordinator", "shared"):
        (project / name).mkdir(parents=True)
        (project / name / "mine.py").write_text('OWNER = "the user"')
    (project / "main.py").write_text(USERS_PROGRAM % str(market))
    for made_a_package in (None, "coordinator", "shared"):
        if made_a_package:
            (project / made_a_package / "__init__.py").touch()
        assert float(run(home / "bin/python", "main.py", cwd=project).stdout) > 0


@pytest.mark.parametrize(
    ("folder", "commands"),
    [("", ["pvcg", "pvcg-supplier"]), ("supplier_client", ["pvcg-supplier"])],
    ids=["everything", "the agent"],
)
def test_a_git_url_gives_the_commands(tmp_path, folder, commands):
    home = tmp_path / "environment"
    install_borrowing(home, build(tmp_path, "git", folder))
    assert sorted(file.name for file in home.glob("bin/pvcg*")) == commands
    for command in commands:
        assert run(home / "bin" / command, "--version").stdout == f"pvcg {__version__}\n"


def test_the_agent_alone_is_small_and_sells(tmp_path, local, agents):
    need(list(ROOT.glob("wheels/*.whl")), "wheels/ (run scripts/wheels)")
    home = tmp_path / "environment"
    venv.create(home)
    pip = sys.executable, "-m", "pip", "--python", home / "bin/python"
    wheel = build(tmp_path, "wheel", "supplier_client")
    run(*pip, "install", "--no-index", "--find-links", ROOT / "wheels", "--compile", wheel)
    assert len(list(home.glob("lib/*/site-packages/*.dist-info"))) <= 35
    assert sum(file.stat().st_size for file in home.glob("lib/**/*")) <= 150e6

    cost = '{"kind": "quadratic", "quadratic": 1}'
    flags = "--capacity", "5", "--cost", cost, "--token", "t", "--port", "0"
    command = home / "bin/pvcg-supplier", *flags
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as agent:
        try:
            url = agent.stdout.readline().split()[-1]
            local.post("suppliers", {"name": "alone", "url": url, "token": "t"})
            request = agents.request(max_reports=20)
            request["suppliers"].append("alone")
            paid = figures(local.auction(request)["result"], "payment")["alone"]
        finally:
            agent.kill()
    [award] = json.loads(run(command[0], "awards", "--json", cwd=tmp_path).stdout)
    assert award["payment"] == paid > 0


def test_the_two_distributions_agree():
    whole, agent = (
        tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
        for folder in ("", "supplier_client")
    )
    assert whole["version"] == agent["version"] == __version__
    assert set(agent["dependencies"]) <= set(whole["dependencies"])
