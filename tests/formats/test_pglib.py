import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest
from grids import shared_file
from sample_case import CLEAN

from pydcots import InputError, list_cases, load_case
from pydcots.cli import main
from pydcots.formats import pglib

NAME, RELATIVE = "case5_pjm__api@21.07", "api/pglib_opf_case5_pjm__api.m"
CONTENT = f"% IEEE PES Power Grid Library - Optimal Power Flow - v21.07\n{CLEAN}".encode()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback stand-in for PGLib's host, with the sample grid under one of its names."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.requests.append(self.path)
            self.send_response(host.status)
            self.end_headers()
            self.wfile.write(host.content)

        def log_message(self, *arguments):
            pass

    host = HTTPServer(("127.0.0.1", 0), Handler)
    host.requests, host.status, host.content = [], 200, CONTENT
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(pglib.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(pglib, "PAPER_RELEASE_URL", f"http://127.0.0.1:{host.server_port}/")
    monkeypatch.setattr(pglib, "_checksums", lambda: {RELATIVE: hashlib.sha256(CONTENT).hexdigest()})
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
    yield host
    host.shutdown()
    host.server_close()


@pytest.mark.parametrize("name", ["case5_pjm__api", "pglib_opf_case5_pjm__api", "Case5_PJM__api@v23.07"])
def test_names(name):
    network = load_case(name)
    assert (network.name, network.release, len(network.buses)) == ("case5_pjm__api", "23.07", 5)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("case14", "case14_ieee"),
        ("ieee118", "case118_ieee"),
        ("case24_ieee_rts_api", "Did you mean case24_ieee_rts__api"),
        ("case5_pjm.m", "no such file. Did you mean case5_pjm"),
        ("case5_pjm@19.05", "The choices are @23.07"),
    ],
)
def test_near_names_are_suggested(name, hint):
    with pytest.raises(InputError, match=hint):
        load_case(name)


def test_a_file_wins_over_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case5_pjm").write_text(CLEAN)
    assert len(load_case("case5_pjm").buses) == 4


def test_the_list_matches_the_files():
    cases = list_cases()
    assert len(cases) == len(list(pglib._bundled_folder().rglob("*.m"))) == 198
    for case in cases[:30]:
        source = load_case(case.name).source
        assert (case.buses, case.branches) == (len(source.bus), len(source.branch))


def test_cases_command(capsys):
    assert main(["cases", "14_ieee__api", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cases"] == [{"name": "case14_ieee__api", "buses": 14, "branches": 20}]
    assert main(["cases"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["case3_lmbd", "3", "3"]


def test_downloads_once_and_again_if_the_copy_is_damaged(server):
    network = load_case(NAME)
    assert (network.name, network.release) == ("case5_pjm__api", "21.07")
    load_case(NAME)
    assert server.requests == [f"/{RELATIVE}"]
    network.source.path.write_text("damaged")
    assert load_case(NAME).checksum == network.checksum


@pytest.mark.parametrize(("status", "cause"), [(200, "wrong checksum"), (404, "Cannot download")])
def test_a_failed_download_leaves_nothing(server, tmp_path, status, cause):
    server.status, server.content = status, CONTENT + b"%"
    with pytest.raises(InputError, match=f"{cause}.*PYDCOTS_PGLIB_DIR"):
        load_case(NAME)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_nothing_is_downloaded_without_a_checksum(server):
    with pytest.raises(InputError, match="no checksum"):
        load_case("case14_ieee@21.07")
    assert not server.requests


def test_a_folder_replaces_the_download(server, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="holds no pglib_opf_case5_pjm__api"):
        load_case(NAME, pglib_dir=tmp_path)
    (tmp_path / "api").mkdir()
    (tmp_path / RELATIVE).write_bytes(CONTENT.replace(b"\n", b"\r\n"))
    assert main(["check", NAME, "--pglib-dir", str(tmp_path)]) == 0
    monkeypatch.setenv(pglib.FOLDER_VARIABLE, str(tmp_path))
    assert load_case(NAME).release == "21.07"
    (tmp_path / RELATIVE).write_bytes(CONTENT.replace(b"90", b"91"))
    with pytest.raises(InputError, match="checksum differs"):
        load_case(NAME)
    assert not server.requests


def test_the_checksums_are_those_of_the_papers_files():
    files = list(shared_file("pglib-v21.07").glob("*.m"))
    assert len(files) == 18
    for path in files:
        assert pglib._checksums()[f"api/{path.name}"] == hashlib.sha256(path.read_bytes()).hexdigest()
