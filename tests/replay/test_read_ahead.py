import threading

from tickhawk.replay.tables.read_ahead import read_ahead


def test_leaving_off_waits_for_no_thread():
    begun, released, finished = threading.Event(), threading.Event(), []

    def work(number):
        if number:
            begun.set()
            finished.append(released.wait(20))

    blocks = read_ahead(work, iter(range(9)))
    next(blocks)
    assert begun.wait(20)
    blocks.close()
    assert not finished
    released.set()
