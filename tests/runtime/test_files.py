import json
import os

import pytest

from pydcots import InputError
from pydcots.runtime.files import FORMAT_VERSION, check_output_path, read_document, write_atomically, write_document


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "result.json"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(target, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_write_goes_through_a_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_atomically(tmp_path / "link", "é")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == "é".encode()


@pytest.mark.parametrize(
    ("name", "cause"),
    [(".", "is a folder"), ("absent/out.m", "does not exist"), ("grid.m", "is an input"), ("x" * 300, "too long")],
)
def test_a_path_that_will_not_do_is_refused(tmp_path, name, cause):
    (tmp_path / "grid.m").touch()
    with pytest.raises(InputError, match=cause):
        check_output_path(tmp_path / name, inputs=[None, tmp_path / "grid.m"])


def test_a_document_carries_its_version_and_kind(tmp_path):
    write_document(tmp_path / "a.json", "result", {"cost": 1.5})
    assert read_document(tmp_path / "a.json", "result") == {"format_version": 1, "kind": "result", "cost": 1.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 1', "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "no format_version"),
        (json.dumps({"format_version": FORMAT_VERSION + 1, "kind": "result"}), "Upgrade pydcots"),
        (json.dumps({"format_version": 1, "kind": "parameters"}), "its kind is 'parameters'"),
    ],
    ids=["truncated", "nested", "list", "newer", "other kind"],
)
def test_a_foreign_document_is_refused(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_document(tmp_path / "a.json", "result")


def test_a_file_past_the_size_limit_is_neither_read_nor_written(tmp_path, monkeypatch):
    path = tmp_path / "result.json"
    write_document(path, "result", {"notes": "x" * 100})
    monkeypatch.setattr("pydcots.runtime.files.MOST_DOCUMENT_BYTES", 100)
    with pytest.raises(InputError, match="too large: a pydcots result file may have at most"):
        read_document(path, "result")
    with pytest.raises(InputError, match=r"Cannot write .* may have at most"):
        write_document(path, "result", {"notes": "y" * 100})
    assert "xxx" in path.read_text()
