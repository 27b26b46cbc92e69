from threadpoolctl import ThreadpoolController

from markovrel.numerics import blas


def test_the_last_user_restores_the_number_of_threads(monkeypatch):
    libraries = ThreadpoolController().select(user_api="blas")
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)

    def counts():
        return [x["num_threads"] for x in libraries.info()]

    with libraries.limit(limits=2):
        before, first, second = counts(), blas.one_blas_thread(), blas.one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)  # two threads need not leave in the order they came
        assert counts() == [1] * len(before)
        second.__exit__(None, None, None)
        assert counts() == before
