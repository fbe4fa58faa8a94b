"""Reading leaves the warnings of other threads, and the filters, alone."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

from specutils_agd import read_spectrum
from specutils_agd._quiet import quietly


def test_every_warning_of_readers_in_threads_arrives(tmp_path):
    (tmp_path / "bare.txt").write_text("1 5\n2 6\n3 7\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = list(warnings.filters)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(read_spectrum, [tmp_path / "bare.txt"] * 40))
        assert warnings.filters == filters
    assert len(caught) == 40


def test_only_the_reading_thread_is_quiet():
    with warnings.catch_warnings(record=True, action="always") as shown, quietly() as caught:
        other = threading.Thread(target=warnings.warn, args=["theirs"])
        other.start()
        other.join()
        warnings.warn("ours", RuntimeWarning, stacklevel=1)
    assert [str(warning.message) for warning in shown] == ["theirs"]
    assert caught == [(RuntimeWarning, "ours")]
