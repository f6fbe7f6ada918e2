"""Compiled code runs whatever has become of its cache."""

import errno
import importlib.util
import sys

import pytest
from numba.core.caching import IndexDataCacheFile


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    path = tmp_path / "doubling.py"
    path.write_text("from ctmc_solvers.compiled.jit import kernel\n@kernel\ndef double(n):\n    return 2 * n\n")

    def load():
        spec = importlib.util.spec_from_file_location("doubling", path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "doubling", module)
        return module.double

    return load


def test_a_full_disk(compiled, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert compiled()(4) == 8


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_was_cut_short_is_replaced(pattern, compiled, tmp_path):
    compiled()(1)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:40])
    assert compiled()(4) == 8
    again = compiled()
    assert again(5) == 10 and sum(again.stats.cache_hits.values()) == 1


@pytest.mark.parametrize("name", [b"numba.core.types.scalars", b"Integer"], ids=["moved", "renamed"])
def test_a_cache_that_names_a_class_which_is_gone_is_replaced(name, compiled, tmp_path):
    compiled()(1)
    (path,) = tmp_path.rglob("*.nbi")
    assert name in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(name, name.upper()))
    assert compiled()(4) == 8
