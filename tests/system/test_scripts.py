"""scripts/install and scripts/uv, on a tiny project and a mirror with a company's certificate."""

import fcntl
import os
import shutil
import ssl
import subprocess
import sys
import threading
import venv
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme

from tests.support.tools import ROOT, free_port, need, run

WHEELS = ROOT / "wheels"
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "tiny"
version = "1"
"""
OUTSIDE = ("PIP_", "UV_", "SSL_", "REQUESTS_", "CURL_", "VENV", "PYTHONDONTWRITEBYTECODE")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Its path has a space. It installs from wheels/ alone, until a test says otherwise."""
    need(list(WHEELS.glob("uv-*.whl")), "wheels/ (run scripts/wheels)")
    for name in list(os.environ):
        if name.startswith(OUTSIDE) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    folder = tmp_path / "my checkout"
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    files = {
        "requirements/uv.txt": (ROOT / "requirements/uv.txt").read_text(),
        "requirements/runtime.txt": "idna\n",
        "examples/flower/requirements.txt": "",
        "pyproject.toml": PROJECT,
        "tiny/__init__.py": "import idna.core",
        "pip.conf": f"[global]\nno-index = yes\nfind-links = /no/such/folder {WHEELS.as_uri()}",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.setenv("PIP_CONFIG_FILE", str(folder / "pip.conf"))
    monkeypatch.setenv("UV_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHON", sys.executable)
    return folder


def install(checkout, *words, status=0, **env):
    return run(checkout / "scripts/install", *words, status=status, env=env).stderr


def check_installed(checkout):
    run(checkout / ".venv/bin/python", "-I", "-c", "import tiny, pip")


@contextmanager
def mirror(folder, authority):
    """An index that has a page for each project in wheels/."""
    for wheel in WHEELS.glob("*.whl"):
        page = folder / wheel.name.partition("-")[0].replace("_", "-").lower()
        page.mkdir(parents=True, exist_ok=True)
        (page / wheel.name).symlink_to(wheel)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"https://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def test_pips_mirror_and_certificate_are_enough(checkout, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "company.pem")
    with mirror(tmp_path / "index", authority) as url:
        (checkout / "pip.conf").write_text(f"[global]\nindex-url = {url}")
        install(checkout, PIP_CERT=str(tmp_path / "company.pem"))
    check_installed(checkout)
    assert install(checkout) == ""


def test_an_index_under_install_serves_the_downloads_too(checkout, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "company.pem")
    with mirror(tmp_path / "index", authority) as url:
        (checkout / "pip.conf").write_text(
            f"[global]\nindex-url = http://127.0.0.1:{free_port()}/\nretries = 0\n"
            f"[install]\nindex-url = {url}\ncert = {tmp_path / 'company.pem'}\n"
        )
        install(checkout)
        (checkout / "requirements/dev.txt").write_text("")
        run(checkout / "scripts/wheels", tmp_path / "saved")
    check_installed(checkout)
    assert list(tmp_path.glob("saved/idna-*.whl"))


def test_a_checkout_keeps_its_line_ends_where_git_would_make_them_crlf(tmp_path):
    need((ROOT / ".git").exists(), "a Git checkout")
    as_on_windows = "git", "-c", "core.autocrlf=true", "-c", "core.eol=crlf"
    run(*as_on_windows, "checkout-index", "--all", f"--prefix={tmp_path}/crlf/", cwd=ROOT)
    run("git", "checkout-index", "--all", f"--prefix={tmp_path}/plain/", cwd=ROOT)
    run("diff", "--brief", "--recursive", tmp_path / "crlf", tmp_path / "plain")
    assert b"\r" not in (tmp_path / "crlf/scripts/uv").read_bytes()


def test_an_environment_that_pip_made_is_kept_and_an_unfinished_install_is_mended(checkout):
    venv.create(checkout / ".venv", symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", checkout / ".venv/bin/python"
    run(*pip, "install", "idna", "h11")
    (checkout / "requirements/runtime.txt").write_text("idna\nh11==0.0.0\n")
    assert "the install did not finish" in install(checkout, status=1)

    next(checkout.glob(".venv/lib/*/site-packages/idna/core.py")).unlink()
    (checkout / "requirements/runtime.txt").write_text("idna\n")
    assert "every package is installed again" in install(checkout)
    check_installed(checkout)
    run(checkout / ".venv/bin/python", "-c", "import h11")


def test_a_second_install_waits_for_the_first(checkout):
    (checkout / ".venv").mkdir()
    with (checkout / ".venv/install.lock").open("w") as first:
        fcntl.flock(first, fcntl.LOCK_EX)
        with subprocess.Popen([checkout / "scripts/install"], stderr=subprocess.PIPE) as second:
            said, has_begun = second.stderr.readline(), (checkout / ".venv/unfinished").exists()
            first.close()
            assert said.startswith(b"Waiting for another install") and not has_begun
            assert second.wait() == 0
    check_installed(checkout)


def test_mistakes_are_named(checkout, tmp_path):
    assert "choose runtime, dev or flower" in install(checkout, "devel", status=1)
    assert "needs Python 3.11 or later" in install(checkout, status=1, PYTHON="no-such-python")

    (checkout / "pip.conf").write_text(f"[global]\nindex-url = http://127.0.0.1:{free_port()}/")
    assert "Check the network" in install(checkout, status=1, PIP_RETRIES="0")

    # As on Debian without python3-venv.
    (tmp_path / "sitecustomize.py").write_text(
        "import sys; sys.modules.update(pip=None, ensurepip=None)"
    )
    assert "apt install python3-venv" in install(checkout, status=1, PYTHONPATH=str(tmp_path))
