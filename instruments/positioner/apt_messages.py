"""The frames of Thorlabs' binary APT protocol."""

import struct
from enum import IntEnum, IntFlag

HOST, RACK, SINGLE_UNIT, HAS_DATA = 0x01, 0x11, 0x50, 0x80
BAYS = range(0x21, 0x2B)
CHANNEL = 1  # each unit, and each bay of a rack, has one


class Message(IntEnum):
    """The messages that are used.

    The reply to a request has the next number, and the message that sets its values the one before.
    """

    IDENTIFY = 0x0005
    STOP_UPDATES = 0x0012
    START = 0x0018
    FAULT = 0x0080
    FAULT_WITH_TEXT = 0x0081
    ENABLE = 0x0210
    SPEED = 0x0414
    LIMIT_SWITCHES = 0x0424
    BACKLASH = 0x043B
    HOMING = 0x0441
    HOME = 0x0443
    HOMED = 0x0444
    MOVE = 0x0453
    STOP = 0x0465
    STEPPER_STATUS = 0x0480
    SERVO_STATUS = 0x0490
    ACKNOWLEDGE = 0x0492

    @property
    def in_words(self) -> str:
        """What a sentence calls this request."""
        subject = "identity" if self is Message.IDENTIFY else self.name.lower().replace("_", " ")
        return f"the request for its {subject}"


class Bits(IntFlag):
    """The status bits that are used."""

    LIMIT_SWITCH = 0x1 | 0x2
    MOVING = 0x10 | 0x20 | 0x200  # either way, or homing
    JOGGING = 0x40 | 0x80
    HOMED = 0x400
    MOTION_ERROR = 0x4000
    ENABLED = 0x8000_0000


def short(message: int, address: int, first: int = 0, second: int = 0) -> bytes:
    """Return a frame that has two parameters and no data."""
    return struct.pack("<HBBBB", message, first, second, address, HOST)


def with_data(message: int, address: int, data: bytes) -> bytes:
    return struct.pack("<HHBB", message, len(data), address | HAS_DATA, HOST) + data


def text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("ascii", "replace").strip()
