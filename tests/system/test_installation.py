"""The package, installed away from the checkout. Its dependencies are borrowed from this run."""

import json
import shutil
import sys
import sysconfig
import venv

import pytest

from tests.support.tools import MARKETS, ROOT, need, run


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_works_once_installed(tmp_path, source):
    copy, home = tmp_path / "copy", tmp_path / "environment"
    for name in ("coordinator", "supplier_client", "shared"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, copy)
        (target,) = tmp_path.glob("*.whl")
    else:
        need(shutil.which("git"), "git")
        identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            run("git", *words, cwd=copy)
        target = f"git+{copy.as_uri()}"
    venv.create(home)
    # A plain path entry: the checkout's editable install, a .pth file in there, is not followed.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    flags = "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"
    run(home / "bin/python", "-m", "pip", "install", *flags, target)
    shutil.rmtree(copy)
    where = run(
        home / "bin/python", "-c", "import coordinator; print(coordinator.__file__)", cwd=tmp_path
    )
    assert where.stdout.startswith(str(home))
    demo = "demo", MARKETS / "power.toml", "--json", "--report", "report.html"
    assert json.loads(run(home / "bin/pvcg", *demo, cwd=tmp_path).stdout)["total_payment"] > 0
    assert "Supply and demand" in (tmp_path / "report.html").read_text("utf-8")
