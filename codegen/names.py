"""The names that a tree gives the linker and the preprocessor."""

import re
from collections.abc import Iterator

from tsarm.model.errors import InputError
from tsarm.model.spec import DEFAULT_PREFIX

# tsarm_step, TSARM_OK, struct tsarm and tsarm.h, but not the command or the Python package.
_OURS = re.compile(r"\b(?:tsarm(?=_|\.[ch]\b)|TSARM(?=_)|(?<=struct )tsarm\b)")
_NOT_CODE = re.compile(r'(?sm)/\*.*?\*/|//.*?$|"(?:\\.|[^"\\])*"|^[ \t]*#(?:\\\n|[^\n])*')
_NOT_EXPORTED = re.compile(r"\b(?:static|extern|typedef)\b|\b(?:enum|struct|union)\s*\w*\s*$")
_DECLARED = re.compile(r"(\w+)\s*(?:[(\[=]|$)")
# A prefix P gives the header P.h and the type P_t. C and POSIX already have these.
_STANDARD_NAMES = """
    assert blkcnt blksize clock clockid complex ctype dev div double endian errno features fenv
    float fpos gid id ino int8 int16 int32 int64 intmax intptr inttypes key ldiv limits locale m
    math mode nlink off pid pthread ptrdiff sched setjmp signal size ssize stdarg stdbool stddef
    stdint stdio stdlib string strings time timer uid uint8 uint16 uint32 uint64 uintmax uintptr
    unistd wchar wint
""".split()  # noqa: SIM905
# The prefix by itself is the tag of the tracker's struct. These are the keywords of C23 and C++23.
_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char16_t char32_t
    char8_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
    constinit continue decltype default delete do double dynamic_cast else enum explicit export
    extern false float for friend goto if inline int long mutable namespace new noexcept not not_eq
    nullptr operator or or_eq private protected public register reinterpret_cast requires restrict
    return short signed sizeof static static_assert static_cast struct switch template this
    thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using
    virtual void volatile wchar_t while xor xor_eq
""".split()  # noqa: SIM905


def exported(source: str) -> Iterator[str]:
    """The functions and variables that a C file defines with external linkage."""
    depth, head = 0, ""
    for piece in re.split(r"([{};])", _NOT_CODE.sub(" ", source)):
        if piece in ("{", ";") and depth == 0:
            is_prototype = piece == ";" and "(" in head and "=" not in head
            if not (is_prototype or _NOT_EXPORTED.search(head)) and (
                found := _DECLARED.search(head.strip())
            ):
                yield found[1]
        depth += (piece == "{") - (piece == "}")
        head = piece if piece not in ("{", "}", ";") else ""


def solver_names_header(sources: list[str]) -> str:
    """Macros that put our prefix before each name that the solver's sources export."""
    names = sorted({name for source in sources for name in exported(source)})
    macros = "".join(f"#define {name} tsarm_solver_{name}\n" for name in names)
    return f"/* Keeps the solver's own names from the linker of your program. */\n{macros}"


def renamed(text: str, prefix: str) -> str:
    """`text` with `prefix` in place of tsarm in each of our C names."""
    return _OURS.sub(lambda found: prefix if found[0].islower() else prefix.upper(), text)


def with_prefix(files: dict[str, str], prefix: str) -> dict[str, str]:
    """A tree's files under another prefix, which must not collide with a name that is in use."""
    if prefix == DEFAULT_PREFIX:
        return files
    if prefix in _KEYWORDS:
        raise InputError(
            f"prefix {prefix!r} is a keyword of C or C++, so `struct {prefix}` would not compile"
        )
    code = " ".join(text for path, text in files.items() if path.endswith((".c", ".h")))
    used = {*re.findall(r"\w+", code), *(path.rpartition("/")[2] for path in files)}
    taken = {renamed(name, prefix) for name in used if _OURS.match(name)} & used
    if taken or prefix.lower() in _STANDARD_NAMES:
        name = min(taken, default=f"{prefix}.h or {prefix}_t")
        raise InputError(f"prefix {prefix!r} would give the name {name}, which is already in use")
    return {renamed(path, prefix): renamed(text, prefix) for path, text in files.items()}
