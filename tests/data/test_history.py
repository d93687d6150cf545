"""Downloading one file's versions, from a small repository on disk."""

import hashlib
import os
import shutil
import subprocess
import threading
import time
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from fcore import DataUnavailable, InputError
from fcore.data.datasets import _fetch
from fcore.data.datasets._fetch import File, History, fetch

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")
VERSIONS = {"1700000100.json": b"[1]\n", "1700000200.json": b"[2,\n2]", "1700000400.json": b"[1]\n"}


def git(folder, *arguments, at=0):
    who = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    env = os.environ | {"GIT_COMMITTER_DATE": f"{1700000000 + at} +0200"}
    return subprocess.check_output(
        ["git", *who, *arguments], cwd=folder, env=env, text=True
    ).strip()


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Three wanted versions, between one that is too early and one that is too late."""
    for name in ("FCORE_DATA", *(x for x in os.environ if x.startswith("GIT_"))):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("FCORE_OFFLINE", "0")
    monkeypatch.setenv("FCORE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    origin = tmp_path / "origin"
    (origin / "deploy").mkdir(parents=True)
    git(origin, "init", "--quiet")
    git(origin, "config", "uploadpack.allowFilter", "true")
    git(origin, "config", "uploadpack.allowAnySHA1InWant", "true")
    for i, content in enumerate([b"[0]", b"[1]\n", b"[2,\n2]", b"[2,\n2]", b"[1]\n", b"[5]"]):
        (origin / "deploy/wind.json").write_bytes(content)
        (origin / "large.db").write_bytes(bytes([i]) * 1_000_000)
        git(origin, "add", ".")
        git(origin, "commit", "--quiet", "--message=Update", at=100 * i)
    history = History("deploy/wind.json", 1700000100, git(origin, "rev-parse", "HEAD~"))
    checksum = hashlib.sha256("".join(VERSIONS).encode() + b"".join(VERSIONS.values()))
    return File(origin.as_uri(), "wind.zip", checksum.hexdigest(), r"\d+\.json", history)


def test_only_the_wanted_versions_are_fetched_and_in_one_request(file, tmp_path, monkeypatch):
    origin = tmp_path / "origin"
    unwanted = [f"HEAD~{i}:large.db" for i in range(6)] + [
        f"HEAD~{i}:deploy/wind.json" for i in (0, 5)
    ]
    for blob in git(origin, "rev-parse", *unwanted).split():  # so that asking for one fails
        (origin / ".git/objects" / blob[:2] / blob[2:]).unlink()
    (tmp_path / "gitconfig").write_text("[log]\nfollow = true\n[color]\nui = always\n")
    monkeypatch.setenv("GIT_TRACE", str(tmp_path / "trace"))
    assert fetch("wind", [file]) == VERSIONS
    assert (tmp_path / "trace").read_text().count(
        "built-in: git upload-pack"
    ) == 2  # with the clone
    assert [x.name for x in (tmp_path / "cache").iterdir()] == ["wind.zip"]
    with zipfile.ZipFile(tmp_path / "cache/wind.zip") as packed:
        assert packed.namelist() == list(VERSIONS)


def test_the_times_in_the_names_are_verified(file, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "wind.zip", "w") as packed:
        for name, content in VERSIONS.items():
            packed.writestr(name.replace("400", "401"), content)
    monkeypatch.setenv("FCORE_DATA", str(tmp_path))
    with pytest.raises(InputError, match="checksum"):
        fetch("wind", [file])


def assert_unavailable(file, tmp_path, reason):
    with pytest.raises(DataUnavailable, match=f"{reason}.*Load it once with git"):
        fetch("wind", [file])
    assert not list((tmp_path / "cache").iterdir())


def test_a_server_that_would_send_everything_is_refused(file, tmp_path):
    git(tmp_path / "origin", "config", "uploadpack.allowFilter", "false")
    assert_unavailable(file, tmp_path, "would send the whole repository")


def test_a_lost_commit_or_file_is_reported(file, tmp_path):
    for change, reason in [({"commit": "1" * 40}, "git log failed"), ({"path": "x"}, "no version")]:
        assert_unavailable(replace(file, history=replace(file.history, **change)), tmp_path, reason)


def test_a_missing_git_is_reported(file, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert_unavailable(file, tmp_path, "git is not on the PATH")


def script(path, commands):
    path.write_text(f"#!/bin/sh\n{commands}\n")
    path.chmod(0o755)
    return str(path)


def test_a_stalled_git_is_stopped_with_its_children(file, tmp_path, monkeypatch):
    script(tmp_path / "git", f"(sleep 1; touch '{tmp_path}/survived') & wait")
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(_fetch, "SECONDS", 0.2)
    assert_unavailable(file, tmp_path, "took over 0.2 s")
    time.sleep(1.2)
    assert not (tmp_path / "survived").exists()


def test_git_never_asks_for_a_password(file, tmp_path, monkeypatch):
    class Locked(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(401)
            self.send_header("WWW-Authenticate", 'Basic realm="test"')
            self.end_headers()

    ask = script(tmp_path / "ask", f"touch '{tmp_path}/asked'")
    (tmp_path / "gitconfig").write_text(f"[credential]\nhelper = {ask}\n")
    monkeypatch.setenv("GIT_ASKPASS", ask)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Locked) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        locked = replace(file, url=f"http://127.0.0.1:{server.server_port}/wind")
        try:
            assert_unavailable(locked, tmp_path, "git clone failed.*prompts disabled")
        finally:
            server.shutdown()
    assert not (tmp_path / "asked").exists()
