import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from fcore.data.datasets import _fetch

BODY = b"x" * 200


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Download from a loopback server that answers each request as the next item of a script."""
    script = []

    class Scripted(BaseHTTPRequestHandler):
        def do_GET(self):
            answer = script.pop(0)
            self.send_response(answer if isinstance(answer, int) else 200)
            self.send_header("Content-Length", len(BODY))
            self.send_header("Retry-After", 9999 if answer == 429 and not script else 0)
            self.end_headers()
            with suppress(OSError):
                for byte in BODY[:50] if answer == "cut" else BODY:
                    self.wfile.write(bytes([byte]))
                    time.sleep(0.02 if answer == "slow" else 0)

        def log_message(self, *_):
            pass

    def fetch(*answers):
        script.extend(answers)
        _fetch.download(f"http://127.0.0.1:{server.server_port}/", tmp_path / "file")
        return (tmp_path / "file").read_bytes(), script

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(_fetch, "FIRST_PAUSE", 0.001)
    with ThreadingHTTPServer(("127.0.0.1", 0), Scripted) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield fetch
        server.shutdown()


def test_a_busy_server_and_a_cut_connection_are_tried_again(fetch):
    assert fetch(429, 503, "cut", 200) == (BODY, [])


@pytest.mark.parametrize(
    ("answers", "reason"),
    [
        ([404], "404 Not Found, on try 1"),
        ([503] * 4, "503 Service Unavailable, on try 4"),
        (["cut"] * 4, "cut or stalled, on try 4"),
        ([429], "429 Too Many Requests, on try 1"),  # it asks for a longer wait than is allowed
    ],
)
def test_a_failure_gives_its_reason_and_leaves_no_file(fetch, tmp_path, answers, reason):
    with pytest.raises(_fetch.DownloadError, match=reason):
        fetch(*answers)
    assert not list(tmp_path.iterdir())


def test_a_trickle_meets_the_time_limit(fetch, monkeypatch):
    monkeypatch.setattr(_fetch, "SECONDS", 1.0)
    with pytest.raises(_fetch.DownloadError, match="took over 1 s"):
        fetch("slow")
