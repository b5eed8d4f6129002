"""`tody simulate`: a board on a pseudo-terminal."""

import contextlib
import signal
import sys
from enum import StrEnum
from typing import Annotated

import typer

commands = typer.Typer()


class Board(StrEnum):
    VIRTUAL = "virtual"
    UNO = "uno"
    MEGA = "mega"


@commands.command()
def simulate(
    board: Annotated[
        Board, typer.Option(case_sensitive=False, help="uno and mega emulate the real chip.")
    ] = Board.VIRTUAL,
    duration: Annotated[
        float | None, typer.Option(min=0, help="Seconds to run. Default: until Ctrl-C.")
    ] = None,
    edges: Annotated[bool, typer.Option("--edges", help="Print what the pins do.")] = False,
    rate_error_ppm: Annotated[float, typer.Option(help="How much too fast its clock runs.")] = 0,
    drift_ppm: Annotated[float, typer.Option(help="Swing of that rate in ten minutes.")] = 0,
    bridge_timer_ms: Annotated[float, typer.Option(help="How long USB holds replies back.")] = 0,
    byte_error_rate: Annotated[float, typer.Option(help="Share of bytes spoiled.")] = 0,
    slow: Annotated[bool, typer.Option("--slow", help="115,200 baud, not 1,000,000.")] = False,
    loop_back: Annotated[
        bool, typer.Option("--loop-back", help="Wire output 0 to input 0.")
    ] = False,
    bootloader: Annotated[
        bool, typer.Option("--bootloader", help="Start with no firmware, ready for `tody flash`.")
    ] = False,
) -> None:
    """Run a simulated board. The first line printed is its port."""
    from tody.device.transport import BAUD, SLOW_BAUD
    from tody.simulation.board_model import BoardOptions
    from tody.simulation.board_process import Terminal

    options = BoardOptions(
        rate_error_ppm=rate_error_ppm,
        drift_ppm=drift_ppm,
        baud=SLOW_BAUD if slow else BAUD,
        bridge_timer_s=bridge_timer_ms / 1000,
        byte_error_rate=byte_error_rate,
        wires={"out0": 0} if loop_back else {},
        bootloader=bootloader,
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    terminal = Terminal(board.value, options)
    with contextlib.closing(terminal), contextlib.suppress(KeyboardInterrupt):
        print(terminal.port, flush=True)
        command = "flash" if bootloader else "device info"
        print(f"Try `tody {command} --port {terminal.port}`. Ctrl-C ends.", file=sys.stderr)
        start_ns = terminal.model.now_ns
        while duration is None or terminal.model.now_ns - start_ns < duration * 1e9:
            for edge in terminal.step():
                if edges:
                    print(edge.device_ticks, edge.pin, edge.value, flush=True)
