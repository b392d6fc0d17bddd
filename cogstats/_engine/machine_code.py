"""From LLVM's instructions to a function that runs without the GIL, through a cache on disk.

This calls llvmlite directly. Going through `numba.njit` would take three times as long, and a
second more to start. A user's Numba shares llvmlite with us, so change none of its global options.

A cached file is named by the digest of the instructions themselves and of the processor. So no
upgrade, edit or failed write can make it stand for another formula.
"""

import ctypes
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

# The name of the one function in the instructions. It takes the address of its arguments.
ENTRY = "traced_loop"
# Higher levels take longer, and find nothing more in code that is vectorised already.
_OPTIMISATION = 1
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _processor() -> dict[str, str]:
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name.lower() == "generic" else None)
    if features is None:
        features = ""
        with suppress(RuntimeError):  # on some systems LLVM knows only the name
            features = llvm.get_host_cpu_features().flatten()
    return {"cpu": name, "features": features}


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(**_processor(), opt=_OPTIMISATION, jit=True)


@cache
def _linker() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())


def function_of(instructions: str) -> Callable[[int], None]:
    """Load the code of these instructions, or else compile it. One thread at a time may call."""
    made_for = llvm.get_process_triple(), _processor(), llvm.llvm_version_info, _OPTIMISATION
    name = "loop_" + hashlib.sha256(f"{made_for} {instructions}".encode()).hexdigest()[:32]
    linker = _linker()
    if not linker.get_function_address(name):
        folder = _cache_folder()
        code = folder and _read(folder / name)
        if not code:
            code = _compile(instructions.replace(ENTRY, name))
            if folder:
                _write(folder / name, code)
        linker.add_object_file(llvm.ObjectFileRef.from_data(code))
        linker.finalize_object()
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(linker.get_function_address(name))


def _compile(instructions: str) -> bytes:
    with _target() as target, llvm.parse_assembly(instructions) as module:
        module.verify()
        module.triple, module.data_layout = target.triple, str(target.target_data)
        options = llvm.create_pipeline_tuning_options(speed_level=_OPTIMISATION)
        passes = llvm.create_pass_builder(target, options)
        passes.getModulePassManager().run(module, passes)
        return target.emit_object(module)


def _cache_folder() -> Path | None:
    """The first private, writable folder: as set, or in the user's cache.

    One in the installation would outlive `pip uninstall`, and still be imported as this package.
    """
    chosen = os.environ.get("COGSTATS_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for parent in chosen, own:
        with suppress(OSError, RuntimeError):  # `expanduser` fails if there is no home
            if parent:
                folder = Path(parent).expanduser() / "cogstats"
                folder.mkdir(0o700, parents=True, exist_ok=True)
                status = folder.stat()
                is_foreign_link = folder.lstat().st_uid != status.st_uid
                if _is_private(status) and not is_foreign_link and os.access(folder, os.W_OK):
                    return folder
    return None


def _is_private(status: os.stat_result) -> bool:
    """Whether no other user can write to this file or folder. Windows does not tell."""
    return os.name == "nt" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    """The code in this file, unless that is missing, damaged or open to other users."""
    try:
        with path.open("rb") as file:  # check the open file, which nobody can swap
            content = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(path, code) else None


def _write(path: Path, code: bytes) -> None:
    """This need not be atomic, because a partly written file fails its checksum."""
    with suppress(OSError):
        path.unlink(missing_ok=True)  # an existing file would keep its owner and mode
        with open(path, "xb", opener=partial(os.open, mode=0o600)) as file:
            file.write(_checksum(path, code) + code)
