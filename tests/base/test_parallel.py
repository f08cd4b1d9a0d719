"""What tasks in threads share with their caller."""

import threading
import warnings

import pytest
import sklearn

from skfme._base.parallel import Workers


def test_threads_have_the_callers_configuration_and_filters():
    def look():
        return sklearn.get_config()["working_memory"], warnings.filters is filters

    filters = warnings.filters
    with sklearn.config_context(working_memory=7):
        assert list(Workers(2, threads=True).map(look, [()] * 4)) == [(7, True)] * 4


@pytest.mark.parametrize("fails", [False, True])
def test_threads_leave_the_warning_filters_as_they_were(fails):
    """Two tasks overlap as two calls of a forest's `predict` can."""
    meet = threading.Barrier(2, timeout=60).wait

    def first():
        with warnings.catch_warnings():
            meet()
            meet()
        meet()
        meet()

    def second():
        meet()
        with warnings.catch_warnings():
            meet()
            meet()
            warnings.resetwarnings()  # these are now the caller's
        meet()
        if fails:
            raise KeyError

    filters, before = warnings.filters, list(warnings.filters)
    results = Workers(2, threads=True).map(lambda task: task(), [(first,), (second,)])
    if fails:
        with pytest.raises(KeyError):
            list(results)
    else:
        next(results), next(results)  # a caller need not ask beyond the last result
    assert warnings.filters is filters
    assert filters == before != []
