"""The messages that ask a u-blox for what tsarm reads. They change its RAM only."""

from pyubx2 import SET, SET_LAYER_RAM, TXN_NONE, UBXMessage

# Each message's class and ID. A receiver refuses those that it does not have, and takes the rest.
WANTED = {
    "RXM_RAWX": (2, 0x15),
    "RXM_SFRBX": (2, 0x13),
    "NAV_CLOCK": (1, 0x22),
    "NAV_TIMEGPS": (1, 0x20),
    "NAV_STATUS": (1, 0x03),
    "TIM_TP": (0x0D, 1),
}


def requests() -> bytes:
    """CFG-MSG, which an M8 takes for the port that it came by, and CFG-VALSET for an F9 or later.

    An unknown key would spoil a whole CFG-VALSET, so each has its own.
    """
    messages = []
    for name, kind in WANTED.items():
        messages.append(UBXMessage("CFG", "CFG-MSG", SET, payload=bytes([*kind, 1])))
        keys = (f"CFG_MSGOUT_UBX_{name}_{port}" for port in ("USB", "UART1"))
        messages += [UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, [(key, 1)]) for key in keys]
    return b"".join(message.serialize() for message in messages)
