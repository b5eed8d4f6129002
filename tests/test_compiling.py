from numba.core import caching

from tody.compiling import compiled


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    @compiled()
    def double(number):
        return 2 * number

    assert double(21) == 42
    assert double.stats.cache_path is None
