import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import bayes_r0 as br
from bayes_r0 import datasets

CONTENT = b"age,result\n1,0\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    (tmp_path / "pinned").mkdir()
    (tmp_path / "pinned/a.csv").write_bytes(CONTENT)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "BASE_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setitem(datasets.FILES, "a.csv", datasets.Dataset("pinned", hashlib.sha256(CONTENT).hexdigest(), ""))
    monkeypatch.setenv("BAYES_R0_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("BAYES_R0_DATA", raising=False)
    yield tmp_path / "pinned/a.csv"
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(served):
    assert datasets.fetch("a.csv").read_bytes() == CONTENT
    served.unlink()
    assert datasets.fetch("a.csv").read_bytes() == CONTENT


def test_a_changed_file_is_refused(served, monkeypatch):
    served.write_text("other")
    with pytest.raises(br.InputError, match="checksum"):
        datasets.fetch("a.csv")
    monkeypatch.setenv("BAYES_R0_DATA", str(served.parent))
    with pytest.raises(br.InputError, match="not the published file"):
        datasets.fetch("a.csv")


def test_offline_the_error_says_what_to_do(served, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(datasets, "BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(br.InputError, match="offline.*pinned/a.csv.*BAYES_R0_DATA"):
            datasets.fetch("a.csv")


def test_the_checksums_are_those_of_the_public_files(data):
    assert {datasets.fetch(name).parent.resolve() for name in datasets.FILES} == {data.resolve()}
