class FakeTimer:
    """A source of time for `Clock` and `Scheduler`, which moves only when a test sets or advances it."""

    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now

    def advance(self, seconds):
        self.now += seconds
