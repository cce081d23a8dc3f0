"""The processors that the harness builds for, and the tools that each needs."""

import os
import platform
import shutil
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tsarm import firmware_harness
from tsarm.bindings.build import run_tool
from tsarm.model.errors import BuildError, InputError

KIB = 1024


@dataclass(frozen=True)
class Processor:
    """Something to build for, and the Debian packages that its tools are in."""

    name: str
    prefix: str
    """Of its compiler's name; empty for a user's own toolchain."""
    compiler_package: str
    libc_package: str
    emulator: tuple[str, ...]
    flash_bytes: int | None = None
    ram_bytes: int | None = None
    own_toolchain: Path | None = None
    clock_hz: int | None = None
    """Bare metal: the highest that the chip allows."""
    chip: str = ""
    """Bare metal: the part whose memory and clock these are."""
    libc_file: str = "libm.a"
    """A file that the compiler finds only if its C library is installed."""

    @property
    def toolchain_file(self) -> Path:
        """For CMake."""
        ours = Path(firmware_harness.__file__).parent / "toolchains" / f"{self.name}.cmake"
        return self.own_toolchain or ours

    @property
    def bare_metal(self) -> bool:
        """Whether it runs with no operating system."""
        return self.flash_bytes is not None

    @property
    def native(self) -> bool:
        """Whether this machine is one."""
        if (
            self.bare_metal
            or self.own_toolchain
            or not platform.machine().startswith(("arm", "aarch64"))
        ):
            return False
        return platform.system() == "Linux" and (self.name == "aarch64") == (
            platform.architecture()[0] == "64bit"
        )

    def compiler(self) -> str:
        """Its C compiler, checked to have a C library."""
        found = find_tool(f"{self.prefix}gcc", self.compiler_package)
        if not os.path.isabs(run_tool([found, f"-print-file-name={self.libc_file}"]).strip()):
            raise BuildError(f"{self.prefix}gcc has no C library; install {self.libc_package}")
        return found

    def tool(self, name: str) -> str:
        """One of the binutils that come with its compiler."""
        return find_tool(f"{self.prefix}{name}", self.compiler_package)

    def require_tools(self) -> None:
        """Raise `BuildError` if something that a build or a run needs is missing."""
        if not self.own_toolchain:
            self.compiler()
        self.launcher()

    def launcher(self) -> list[str]:
        """What goes before a program's path to run it."""
        if self.native or not self.emulator:
            return []
        package = _EMULATOR_PACKAGES.get(self.emulator[0], "qemu-user")
        return [find_tool(self.emulator[0], package), *self.emulator[1:]]


def find_tool(name: str, package: str) -> str:
    """A program on the PATH or beside Python; if it is missing, say which Debian package has it."""
    if found := shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts")):
        return found
    raise BuildError(f"{name} is not installed; on Debian it is in the package {package}")


# With these, each instruction takes one nanosecond of the machine's time.
_COUNTING = "-display none -monitor none -icount shift=0,align=off,sleep=off -kernel"
_EMULATOR_PACKAGES = {
    "qemu-system-arm": "qemu-system-arm",
    "qemu-system-riscv32": "qemu-system-misc",
}


def _cortex_m(
    name: str, machine: str, chip: str, flash_kib: int, ram_kib: int, mhz: int
) -> Processor:
    console = "-serial none -semihosting-config enable=on,target=native"
    return Processor(
        name,
        "arm-none-eabi-",
        "gcc-arm-none-eabi",
        "libnewlib-arm-none-eabi",
        tuple(f"qemu-system-arm -M {machine} {console} {_COUNTING}".split()),
        flash_kib * KIB,
        ram_kib * KIB,
        clock_hz=mhz * 10**6,
        chip=chip,
    )


# The only machine with an ARMv6-M core. Its own memory is too small, but can be set.
_MICROBIT = (
    f"microbit -global nrf51-soc.flash-size={2048 * KIB} -global nrf51-soc.sram-size={264 * KIB}"
)
# The E31 has the extensions I, M, A and C, and no other.
_VIRT = f"qemu-system-riscv32 -M virt -cpu sifive-e31 -bios none -serial stdio {_COUNTING}"

TARGETS: dict[str, list[Processor]] = {
    "host": [],
    "stm32f405": [_cortex_m("stm32f405", "netduinoplus2", "STM32F405", 1024, 128, 168)],
    "cortex-m7": [_cortex_m("cortex-m7", "mps2-an500", "STM32F767", 2048, 512, 216)],
    "cortex-m0plus": [_cortex_m("cortex-m0plus", _MICROBIT, "RP2040", 2048, 264, 133)],
    "cortex-m33": [_cortex_m("cortex-m33", "mps2-an505", "RP2350", 4096, 520, 150)],
    "rv32imac": [
        Processor(
            "rv32imac",
            "riscv64-unknown-elf-",
            "gcc-riscv64-unknown-elf",
            "picolibc-riscv64-unknown-elf",
            tuple(_VIRT.split()),
            4096 * KIB,
            512 * KIB,
            clock_hz=160 * 10**6,
            chip="ESP32-C6",
            libc_file="picolibc.specs",
        )
    ],
    "rpi": [
        Processor(
            "aarch64",
            "aarch64-linux-gnu-",
            "gcc-aarch64-linux-gnu",
            "libc6-dev-arm64-cross",
            ("qemu-aarch64",),
        ),
        Processor(
            "armhf",
            "arm-linux-gnueabihf-",
            "gcc-arm-linux-gnueabihf",
            "libc6-dev-armhf-cross",
            ("qemu-arm",),
        ),
    ],
}


def of_target(target: str) -> list[Processor]:
    """On a Raspberry Pi itself, `rpi` is that one alone."""
    if target not in TARGETS:
        raise InputError(f"target must be one of {', '.join(TARGETS)}, not {target!r}")
    return [p for p in TARGETS[target] if p.native] or TARGETS[target]


def own_build(toolchain: Path, emulator: Sequence[str]) -> Processor:
    """Linux on whatever a user's CMake toolchain file builds for."""
    if not toolchain.is_file():
        raise InputError(f"{toolchain} is not a file; toolchain takes a CMake toolchain file")
    return Processor(
        toolchain.stem, "", "", "", tuple(emulator), own_toolchain=toolchain.absolute()
    )
