"""What Tody adds to a video file, because containers round times and know few pixel formats."""

import struct
import zlib
from typing import Any, Final, NamedTuple

from av.packet import Packet, PacketSideData, packet_sidedata_type_from_literal

PIXEL_FORMAT_TAG = "TODY_PIXEL_FORMAT"
START_TIME_TAG = "TODY_START_TIME_S"

# A Matroska BlockAdditional is part of its frame's block, so no crash can separate the two.
_SIDE_DATA: Final = "matroska_block_additional"
_NOTE = struct.Struct("<12sQdI")
_NOTE_MARK = (1).to_bytes(8, "big") + b"tody"  # FFmpeg puts the BlockAddID first.


class Note(NamedTuple):
    frame_number: int
    time_s: float
    intact: bool


def attach_note(packet: "Packet[Any]", frame_number: int, time_s: float) -> None:
    side_data = PacketSideData(packet_sidedata_type_from_literal(_SIDE_DATA), _NOTE.size)  # type: ignore[call-arg]
    checksum = _checksum(packet, frame_number, time_s)
    side_data.update(_NOTE.pack(_NOTE_MARK, frame_number, time_s, checksum))
    packet.set_sidedata(side_data)


def read_note(packet: "Packet[Any]") -> Note | None:
    """The frame's number and exact time, if Tody wrote it."""
    side_data = packet.get_sidedata(_SIDE_DATA)
    if side_data.data_size != _NOTE.size:
        return None
    mark, frame_number, time_s, checksum = _NOTE.unpack(bytes(side_data))
    if mark != _NOTE_MARK:
        return None
    return Note(frame_number, time_s, checksum == _checksum(packet, frame_number, time_s))


def _checksum(packet: "Packet[Any]", frame_number: int, time_s: float) -> int:
    """FFV1 decodes damaged bytes without complaint. H.264's bytes are changed by the muxer."""
    codec: Any = packet.stream.codec_context
    facts = zlib.crc32(struct.pack("<QdII", frame_number, time_s, codec.width, codec.height))
    return zlib.crc32(memoryview(packet), facts) if codec.name == "ffv1" else facts
