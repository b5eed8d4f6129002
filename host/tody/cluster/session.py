"""Opens Zenoh for a daemon or a node, and carries a question and its answer."""

import json
import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import zenoh
from pydantic import BaseModel, ValidationError

from tody.cluster.certificates import AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE
from tody.errors import TodyError
from tody.rig.cluster_settings import is_loopback, split_address

LEASE_S = 3.0
"""A computer that is silent for this long counts as gone."""
MAX_MESSAGE_BYTES = 256 << 20
"""Room for one uncompressed picture."""
_REFUSAL = "text/plain;refusal"

Message = TypeVar("Message", bound=BaseModel)


class NoAnswerError(TodyError):
    """The other computer cannot be reached just now."""


def open_session(address: str, certificates: Path | None, *, listen: bool) -> zenoh.Session:
    """The daemon listens. A node connects, and keeps trying. Neither looks for anybody else."""
    try:
        host, port = split_address(address)
    except ValueError as error:
        raise TodyError(f"The address {address!r} {error}.") from None
    if not (certificates or is_loopback(host)):
        raise TodyError(
            f"{host} is beyond loopback, and so needs the rig's certificates. Make them with "
            "`tody certificates RIG.toml`, and give each node its own with --certificates."
        )
    role, protocol = "listen" if listen else "connect", "tls" if certificates else "tcp"
    link: dict[str, Any] = {
        "protocols": [protocol],
        "tx": {"lease": round(LEASE_S * 1000)},
        "rx": {"max_message_size": MAX_MESSAGE_BYTES},
    }
    if certificates:
        _check_certificates(certificates)
        link["tls"] = {
            "enable_mtls": True,
            # Zenoh also trusts the public authorities, so the daemon's address must be checked.
            "verify_name_on_connect": True,
            "root_ca_certificate": str(certificates / AUTHORITY_FILE),
            f"{role}_certificate": str(certificates / CERTIFICATE_FILE),
            f"{role}_private_key": str(certificates / KEY_FILE),
        }
    config: dict[str, Any] = {
        "mode": "peer",
        "listen": {"endpoints": []},
        "connect": {"retry": {"period_init_ms": 250, "period_max_ms": 1000}},
        "scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": False}},
        "transport": {"link": link, "shared_memory": {"enabled": False}},
    }
    config[role]["endpoints"] = [f"{protocol}/{f'[{host}]' if ':' in host else host}:{port}"]
    try:
        return zenoh.open(zenoh.Config.from_json5(json.dumps(config)))
    except zenoh.ZError as error:
        cause = re.sub(r" at /\S+", "", str(error)).rpartition(": ")[2].rstrip(". -")
        remedy = "Is it this computer's, and does no other daemon run?" * listen
        raise TodyError(f"Cannot use the address {address}: {cause}. {remedy}") from error


def _check_certificates(folder: Path) -> None:
    """Zenoh would only keep trying in silence."""
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(folder / AUTHORITY_FILE)
        context.load_cert_chain(folder / CERTIFICATE_FILE, folder / KEY_FILE)
    except OSError:
        raise TodyError(
            f"{folder} lacks a sound {AUTHORITY_FILE}, {CERTIFICATE_FILE} or {KEY_FILE}. "
            "Use this computer's folder from `tody certificates RIG.toml`."
        ) from None


def ask(
    session: zenoh.Session, key: str, question: str, timeout_s: float, *, urgent: bool = False
) -> bytes:
    """Raises TodyError if it is refused. What is urgent goes first, or is dropped."""
    control, priority = zenoh.CongestionControl, zenoh.Priority
    with suppress(zenoh.ZError):
        for reply in session.get(
            key,
            payload=question,
            timeout=timeout_s,
            consolidation=zenoh.ConsolidationMode.NONE,
            congestion_control=control.DROP if urgent else control.BLOCK,
            priority=priority.INTERACTIVE_HIGH if urgent else priority.DATA_LOW,
            express=True,
        ):
            if reply.ok:
                return reply.ok.payload.to_bytes()
            if reply.err and str(reply.err.encoding) == _REFUSAL:
                raise TodyError(reply.err.payload.to_string())
    raise NoAnswerError("it does not answer. Check its cable, and that `tody node` runs.")


def read_json(kind: type[Message], answer: bytes) -> Message:
    try:
        return kind.model_validate_json(answer)
    except ValidationError as error:
        raise TodyError(
            f"A node's answer makes no sense: {explain(error)} Install the same Tody on both."
        ) from None


def answering(handle: Callable[[str, bytes], bytes | str]) -> Callable[[zenoh.Query], None]:
    """Make a Zenoh callback of a function of the question's key and payload."""

    def answer(query: zenoh.Query) -> None:
        with suppress(zenoh.ZError), query:
            try:
                result = handle(str(query.key_expr), bytes(query.payload or b""))
            except NoAnswerError:
                pass
            except Exception as error:  # Whatever it was, the one who asked must hear of it.
                query.reply_err(explain(error), encoding=_REFUSAL)
            else:
                query.reply(query.key_expr, result, express=True)

    return answer


def explain(error: Exception) -> str:
    if isinstance(error, TodyError):
        return str(error)
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))} is refused: {first['msg']}."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}. Check the path, permissions and space."
    return f"{error!r}. Please report it."
