"""Choosing a board's port, without disturbing any board that is in use."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tody.device.handshake import describe, greet
from tody.device.ports import Port, describe_port, port_users, usb_ports
from tody.device.records import BoardInfo, DeviceError
from tody.device.transport import SerialTransport


def find_port(port: str | None, name: str | None, serial_number: str | None) -> str:
    """The port to open. Device checks the name afterwards.

    Ports are opened only if there are several to choose from, and never while they are in use.
    """
    ports = candidate_ports(port, serial_number)
    if len(ports) == 1:
        require_free(ports[0].path)
        return ports[0].path
    with ThreadPoolExecutor(len(ports)) as pool:
        answers = dict(zip(ports, pool.map(_ask, ports), strict=True))
    matches = [
        candidate
        for candidate, answer in answers.items()
        if isinstance(answer, BoardInfo) and name in (None, answer.name)
    ]
    # Without a name to go by, a board that could not be asked may be the one that was meant.
    in_doubt = name is None and any(isinstance(answer, DeviceError) for answer in answers.values())
    if len(matches) == 1 and not in_doubt:
        return matches[0].path
    listing = "; ".join(f"{candidate} {_in_words(answer)}" for candidate, answer in answers.items())
    named = "" if name is None else f" named {name!r}"
    if matches:
        raise DeviceError(
            f"More than one board{named} could be meant. Choose by name, serial number or port.\n"
            f"{listing}."
        )
    raise DeviceError(f"Found no free Tody board{named}. Run `tody doctor` for advice.\n{listing}.")


def candidate_ports(port: str | None, serial_number: str | None) -> list[Port]:
    """The ports that could be meant, at least one. None is opened."""
    ports = usb_ports() if port is None else [describe_port(port)]
    if serial_number is not None:
        chosen = [p for p in ports if (p.serial_number or "").lower() == serial_number.lower()]
        if not chosen:
            raise DeviceError(
                f"No board has the USB serial number {serial_number!r}. "
                f"Ports looked at: {', '.join(map(str, ports)) or 'none'}."
            )
        return chosen
    chosen = [p for p in ports if p.kind or port is not None]
    if not chosen:
        raise DeviceError(
            "No board found. Plug one in and run `tody doctor`, "
            "or start one with `tody simulate` and give the port that it prints."
        )
    return chosen


def require_free(path: str) -> None:
    if users := port_users(path):
        raise DeviceError(
            f"Cannot open {path}: another program is using it: {', '.join(users)}. "
            "Close that program first."
        )


def probe(path: str) -> BoardInfo:
    """Ask the board on a port who it is. It opens no session, but opening a port may reset it."""
    with closing(SerialTransport(path)) as transport:
        return describe(*greet(transport))


def _ask(port: Port) -> BoardInfo | DeviceError | None:
    """Who is there, or why the port cannot be opened, or None for anything but a Tody board."""
    try:
        require_free(port.path)
        transport = SerialTransport(port.path)
    except DeviceError as error:
        return error
    with closing(transport):
        try:
            return describe(*greet(transport))
        except DeviceError:
            return None


def _in_words(answer: BoardInfo | DeviceError | None) -> str:
    if isinstance(answer, BoardInfo):
        return f"is named {answer.name!r}" if answer.name else "has no name"
    return "is in use or cannot be opened" if answer else "does not answer as a Tody board"
