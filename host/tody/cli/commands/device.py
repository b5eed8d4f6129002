"""`tody device`: drive a board from the shell."""

import contextlib
import math
import signal
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from tody.cli.printing import JsonFlag, print_json, warn
from tody.errors import TodyError

if TYPE_CHECKING:
    from tody.device import Device, Event

commands = typer.Typer()
device_commands = typer.Typer(
    no_args_is_help=True,
    help="Drive a board from the shell. Its outputs go safe when the command ends.",
)
commands.add_typer(device_commands, name="device")

Port = Annotated[str | None, typer.Option(help="The board's serial port. Default: find it.")]
BoardName = Annotated[str | None, typer.Option("--name", help="The name stored on the board.")]
SerialNumber = Annotated[str | None, typer.Option("--serial", help="Its USB serial number.")]
Duration = Annotated[
    float, typer.Option(min=0, help="Seconds to run.", show_default="until Ctrl-C")
]
Output = Annotated[int, typer.Argument(help="From 0 to 3, for out0 to out3: not the pin's label.")]
ActiveLow = Annotated[bool, typer.Option("--active-low", help="On is low, and safe is high.")]


@contextlib.contextmanager
def connect(port: str | None, name: str | None, serial: str | None) -> Iterator["Device"]:
    """Open the board. Ctrl-C and SIGTERM end the block quietly, with the outputs safe."""
    from tody.device import Device

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        Device(port, name=name, serial_number=serial) as board,
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield board


def _events(board: "Device", duration_s: float) -> Iterator["Event"]:
    """The board's events, with its troubles turned into warnings and errors."""
    from tody.device import Loss, TriggerProgress, WentSafe

    for event in board.events(duration_s):
        if isinstance(event, Loss):
            warn(f"{event.count} lost from {event.stream}: {event.reason}")
        elif isinstance(event, WentSafe) and event.reason == "heartbeat":
            raise TodyError("The board went safe, because this program stalled. Run it again.")
        elif isinstance(event, TriggerProgress) and event.failed:
            raise TodyError(f"The board missed pulse {event.pulses} and stopped. Lower the rate.")
        yield event


def _print_output(board: "Device", event: "Event") -> None:
    from tody.device import DacChange, OutputEdge

    if isinstance(event, OutputEdge):
        change = f"output {event.channel} {'high' if event.level else 'low'}"
    elif isinstance(event, DacChange):
        change = f"DAC {event.channel} {event.value}"
    else:
        return
    seconds = event.device_ticks / board.info.tick_hz
    print(f"{seconds:.6f} s  {change} ({event.cause}{', late' * event.late})", flush=True)


def _with_margin(device_s: float) -> float:
    """A board's clock may be up to 1% slow."""
    return 1.01 * device_s + 0.02


def _hold(board: "Device", duration_s: float) -> None:
    with contextlib.suppress(KeyboardInterrupt):
        for event in _events(board, duration_s):
            _print_output(board, event)
    board.safe()
    for event in _events(board, 0):
        _print_output(board, event)


@device_commands.command()
def info(
    port: Port = None, name: BoardName = None, serial: SerialNumber = None, json: JsonFlag = False
) -> None:
    """Print what the board is and what it can do."""
    with connect(port, name, serial) as board:
        facts = {"port": board.port, **board.info._asdict(), "clock_bound_ns": board.clock.bound_ns}
        if json:
            print_json(facts)
        else:
            print("\n".join(f"{key:<18} {value}" for key, value in facts.items()))


@device_commands.command("name")
def store_name(
    new_name: Annotated[str, typer.Argument(help="Up to 32 bytes of text.")],
    port: Port = None,
    name: BoardName = None,
    serial: SerialNumber = None,
) -> None:
    """Store a name on the board, by which it can be chosen."""
    with connect(port, name, serial) as board:
        board.set_name(new_name)
        print(f"The board on {board.port} is now named {new_name!r}.")


@device_commands.command()
def safe(port: Port = None, name: BoardName = None, serial: SerialNumber = None) -> None:
    """Set every output safe and stop the trigger."""
    with connect(port, name, serial) as board:
        board.safe()
        print("The board confirms that its outputs are safe.")


@device_commands.command()
def trigger(
    rate: Annotated[float, typer.Argument(help="Pulses a second.")],
    pulses: Annotated[int | None, typer.Option(help="Make exactly this many.")] = None,
    width: Annotated[float | None, typer.Option(help="Seconds.", show_default="0.001")] = None,
    active_low: Annotated[bool, typer.Option("--active-low", help="Pulses go low.")] = False,
    sync: Annotated[float | None, typer.Option(help="Seconds between sync codes.")] = None,
    duration: Duration = math.inf,
    port: Port = None,
    name: BoardName = None,
    serial: SerialNumber = None,
) -> None:
    """Trigger the cameras."""
    from tody.device import TriggerProgress

    with connect(port, name, serial) as board:
        board.set_sync(sync)
        board.start_trigger(rate, pulses=pulses, width_s=width, active_high=not active_low)
        with contextlib.suppress(KeyboardInterrupt):
            for event in _events(board, duration):
                if isinstance(event, TriggerProgress) and not event.running:
                    break
        print(f"{board.stop_trigger()} pulses at {rate:g} Hz")


@device_commands.command()
def output(
    channel: Output,
    active_low: ActiveLow = False,
    duration: Duration = math.inf,
    port: Port = None,
    name: BoardName = None,
    serial: SerialNumber = None,
) -> None:
    """Switch a digital output on, and hold it."""
    with connect(port, name, serial) as board:
        board.configure_output(channel, safe_level=active_low)
        board.arm()
        if board.info.min_width_s <= duration <= board.info.max_span_s:
            # Ended by the board, so that a paused terminal cannot leave it on.
            board.pulse(channel, duration)
            duration = _with_margin(duration)
        else:
            board.set_output(channel, not active_low)
        _hold(board, duration)


@device_commands.command()
def pulse(
    channel: Output,
    width: Annotated[float, typer.Argument(help="Seconds.")],
    count: Annotated[int, typer.Option(help="Pulses in the train.")] = 1,
    period: Annotated[float | None, typer.Option(help="Seconds from start to start.")] = None,
    active_low: ActiveLow = False,
    port: Port = None,
    name: BoardName = None,
    serial: SerialNumber = None,
) -> None:
    """Pulse a digital output, and print the edges that the board made."""
    with connect(port, name, serial) as board:
        board.configure_output(channel, safe_level=active_low)
        board.arm()
        board.pulse(channel, width, count=count, period_s=period)
        _hold(board, _with_margin((count - 1) * (period or 0) + width))


@device_commands.command()
def dac(
    channel: Annotated[int, typer.Argument(help="0 or 1.")],
    value: Annotated[int, typer.Argument(help="From 0 to 4095.")],
    duration: Duration = math.inf,
    port: Port = None,
    name: BoardName = None,
    serial: SerialNumber = None,
) -> None:
    """Set a DAC channel, and hold it."""
    with connect(port, name, serial) as board:
        board.arm()
        board.set_dac({channel: value})
        _hold(board, duration)


@device_commands.command()
def inputs(
    pull_up: Annotated[bool, typer.Option("--pull-up", help="For switches to ground.")] = False,
    duration: Duration = math.inf,
    port: Port = None,
    name: BoardName = None,
    serial: SerialNumber = None,
) -> None:
    """Print the levels of the digital inputs, and then their edges."""
    from tody.device import InputEdge

    with connect(port, name, serial) as board:
        for channel in range(board.info.digital_inputs):
            level = board.watch_input(channel, pull_up=pull_up)
            print(f"input {channel} is {'high' if level else 'low'}", flush=True)
        for event in _events(board, duration):
            if isinstance(event, InputEdge):
                seconds = event.device_ticks / board.info.tick_hz
                change = f"input {event.channel} {'high' if event.level else 'low'}"
                missed = "" if event.exact else " (edges missed)"
                print(f"{seconds:.6f} s  {change}{missed}", flush=True)


@device_commands.command()
def analog(
    channels: Annotated[list[int], typer.Argument(help="The inputs to sample: 0 is A0.")],
    rate: Annotated[float, typer.Option(help="Scans a second.")] = 10,
    duration: Duration = math.inf,
    port: Port = None,
    name: BoardName = None,
    serial: SerialNumber = None,
) -> None:
    """Print analog samples as CSV, in ADC counts."""
    from tody.device import AnalogBlock

    with connect(port, name, serial) as board:
        stream = board.start_analog(channels, rate)
        end_ticks = stream.start_ticks + duration * board.info.tick_hz
        print("device_time_s", *(f"analog{channel}" for channel in channels), sep=",")
        for event in _events(board, math.inf):
            if isinstance(event, AnalogBlock):
                for ticks, scan in zip(event.device_ticks, event.samples.tolist(), strict=True):
                    if not ticks < end_ticks:
                        return
                    print(f"{ticks / board.info.tick_hz:.7f}", *scan, sep=",", flush=True)
