"""Galileo's and BeiDou's subframes in UBX, with a value of its own in every field."""

import struct

import numpy as np
import synthetic
from pyrtcm import calc_crc24q

from tsarm.formats import beidou, broadcast, galileo
from tsarm.gnss.gps_time import WEEK_S
from tsarm.sim.constellation import START_S

TOE_S = 2 * 86_400
WEEK = START_S // WEEK_S


def made_up(layouts, **fixed):
    """Every field with a value of its own, and a function that writes a layout's bits."""
    rng, values = np.random.default_rng(0), dict(fixed)
    for name, width, scale in broadcast.parts(",".join(layouts)):
        raw = (
            int(rng.integers(1, 2 ** (abs(width) - 4)))
            if 5 < abs(width) < 40 and name != "_"
            else 0
        )
        values.setdefault(name, raw * scale * (rng.choice([-1, 1]) if width < 0 else 1))

    def bits(layout):
        raws = ((round(values[n] / s), abs(w)) for n, w, s in broadcast.parts(layout))
        return "".join(f"{raw % 2**width:0{width}b}" for raw, width in raws)

    return values, bits


def sfrbx(system, number, words):
    head = struct.pack("<8B", system, number, 0, 0, len(words), 0, 2, 0)
    return synthetic.ubx_frame(b"\x02\x13", head + struct.pack(f"<{len(words)}I", *words))


def galileo_log():
    fixed = {"toe": TOE_S, "toc": TOE_S, "sqrt_a": 5440.5, "week": WEEK - 1024}
    _, bits = made_up(galileo.LAYOUT.values(), **fixed)
    words = [f"{0:06b}10{0:088b}{WEEK - 1024:012b}{TOE_S + 600:020b}"]
    words += [f"{kind:06b}{bits(layout)}" for kind, layout in galileo.LAYOUT.items()]
    words[4] = f"{words[4][:16]}{11:06b}{words[4][22:]}"
    words[5] += f"{TOE_S + 600:020b}"
    words.insert(5, f"{6:06b}")  # RTKLIB wants the word for UTC too
    log = b""
    for word in (word.ljust(128, "0") for word in words):
        even, odd = f"00{word[:112]}", f"10{word[112:]}{0:064b}"
        odd += f"{calc_crc24q(int(even + odd, 2).to_bytes(25)):024b}"
        page = even.ljust(128, "0") + odd.ljust(128, "0")
        log += sfrbx(2, 11, [int(page[n : n + 32], 2) for n in range(0, 256, 32)] + [0])
    return log


def beidou_log(number, message):
    _, bits = made_up([message.layout], toe=TOE_S, toc=TOE_S, sqrt_a=5282.5, week=WEEK - 1356)
    rest, log = bits(message.layout).ljust(600, "0"), b""
    for part, (first, count) in message.spans.items():
        second, is_d1 = TOE_S + 600 + (part - 1) * message.spacing_s, message is beidou.D1
        head = f"{beidou.PREAMBLE:011b}0000{part if is_d1 else 1:03b}{second:020b}"
        data = (head + f"{part:04b}" * (not is_d1)).ljust(first, "0") + rest[:count]
        data, rest = data.ljust(beidou.DATA_BITS, "0"), rest[count:]
        words = [
            int(data[:26], 2) << 4,
            *(int(data[n : n + 22], 2) << 8 for n in range(26, 224, 22)),
        ]
        log += sfrbx(3, number, words)
    return log
