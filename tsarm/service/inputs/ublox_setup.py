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
    "SEC_SIG": (0x27, 0x09),
    "MON_RF": (0x0A, 0x38),
}
MON_HW = (0x0A, 0x09)
"""It has the jamming state on the models that have no keys, and so no MON-RF."""
PORTS = ("USB", "UART1", "UART2", "I2C", "SPI")
# CFG-ITFM with the jamming monitor on, and u-blox's default thresholds: 3 dB and 15 dB.
_MONITOR_ON = bytes.fromhex("f3ac62ad1e030000")


def requests(switch_ubx_on: bool = False) -> list[bytes]:
    """Both generations' commands: the old ones, which an M8 needs and newer models drop, and the
    configuration keys.

    CFG-MSG acts on the port that it came by. A key names its port, and nothing tells the host
    which that is. An unknown key would spoil a whole CFG-VALSET, so each has its own.
    """
    old = [("CFG-MSG", bytes([*kind, 1])) for kind in (*WANTED.values(), MON_HW)]
    old.append(("CFG-ITFM", _MONITOR_ON))
    keys = [f"CFG_{port}OUTPROT_UBX" for port in PORTS if switch_ubx_on]
    keys += [f"CFG_MSGOUT_UBX_{name}_{port}" for port in PORTS for name in WANTED]
    keys.append("CFG_ITFM_ENABLE")
    messages = [UBXMessage("CFG", name, SET, payload=payload) for name, payload in old]
    messages += [UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, [(key, 1)]) for key in keys]
    return [message.serialize() for message in messages]
