from tody.simulation.board_model import BoardModel, BoardOptions


class SteppedBoard:
    """A board in simulated time, to be given to Device in place of a port.

    Time passes only while the Device waits, or in `run`. True edges gather in `edges`.
    """

    name = "a simulated port"
    real_time = False

    def __init__(self, board="virtual", **options):
        self.edges = []
        self.model = BoardModel(board, BoardOptions(**{"seed": 0, **options}), self.edges.append)

    def now_ns(self):
        return self.model.now_ns

    def run(self, duration_s):
        """Let time pass with the host frozen."""
        self.model.advance(self.model.now_ns + round(duration_s * 1e9))

    def read(self, timeout_s):
        model = self.model
        end_ns = model.now_ns + max(1, round(timeout_s * 1e9))
        while not (data := model.read()) and model.now_ns < end_ns:
            model.advance(min(model.next_poll_ns, end_ns))
        return data

    def write(self, data):
        self.model.write(data)

    def set_baud(self, baud):
        """Any speed is understood."""

    def close(self):
        """The board runs on, and another Device can connect to it."""
