"""Compressed files near the size limit, and a temporary folder that is full."""

import bz2
import errno
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

import lcpm_py as lp
from lcpm_py.files import source

ROWS = b"".join(b"%d,%d\n" % (a, b) for a, b in np.random.default_rng(0).integers(0, 9, (5000, 2)))


@pytest.fixture
def written(monkeypatch):
    """A limit of 1 MB, with the other sizes in proportion. The list gets each block written."""
    sizes = []

    class Counting(io.BytesIO):
        def write(self, block):
            sizes.append(len(block))
            return super().write(block)

    monkeypatch.setattr(source, "MAX_BYTES", 1_000_000)
    monkeypatch.setattr(source, "BLOCK_BYTES", 4_096)
    monkeypatch.setattr(source, "_LARGE_BYTES", 20_000)
    monkeypatch.setattr(source, "scratch_file", Counting)
    return sizes


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("block", [ROWS, bytes(20_000)], ids=["text", "binary"])
def test_a_file_past_the_limit_is_refused_before_it_is_unpacked(saved, written, pack, block):
    with pytest.raises(lp.LimitError, match="unpacked"):
        lp.read_table(saved(pack(block) * 60))
    assert sum(written) < 25_000


def test_a_zip_past_the_limit_is_not_unpacked_at_all(tmp_path, written):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", ROWS * 60)
    with pytest.raises(lp.LimitError, match="unpacked"):
        lp.read_table(tmp_path / "a.zip")
    assert not written


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("content", [ROWS, np.random.default_rng(0).bytes(20_000)], ids=["a", "b"])
def test_a_file_under_the_limit_is_unpacked_whole(saved, written, pack, content):
    with source.opened(saved(pack(content) * 45)) as file:
        assert file.read() == content * 45


def test_a_binary_file_whose_start_packs_tightly_is_not_refused(saved, written):
    content = bytes(600_000) + np.random.default_rng(0).bytes(300_000)
    with source.opened(saved(lzma.compress(content))) as file:
        assert file.read() == content


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_full_temporary_folder_is_not_blamed_on_the_file(saved, monkeypatch, pack):
    def full(self, block):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(source.SpooledTemporaryFile, "write", full)
    with pytest.raises(lp.LimitError, match=r"temporary folder.*No space.*TMPDIR"):
        lp.read_table(saved(pack(b"a,b\n" + ROWS)))
