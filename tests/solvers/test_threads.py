from contextlib import ExitStack

from threadpoolctl import threadpool_info, threadpool_limits

from rfsim.solvers.linalg import threads_for


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_solves_give_the_threads_back():
    with threadpool_limits(2, user_api="blas"):
        before, first, second = counts(), ExitStack(), ExitStack()
        first.enter_context(threads_for(4))
        second.enter_context(threads_for(4))
        first.close()
        assert counts() == {1}
        second.close()
        assert counts() == before
