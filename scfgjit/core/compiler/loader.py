"""Loads a kernel's object code into the process, and makes it a function that Python can call.

This needs llvmlite but not Numba, whose import would double the start-up time of a command that
finds all its kernels in the cache. The object code comes from `linking.py`, usually by way of the
cache. It exports one C function, which `wrapper.py` generates.
"""

from __future__ import annotations

import ctypes
import importlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from llvmlite import binding

SYMBOL = "scfgjit_entry"  # the name of the one function that each object file exports
_METH_VARARGS = 1  # CPython's flag for a C function that takes a tuple of arguments

# Held during all work with LLVM. A fork waits for it, so that no child inherits LLVM in the middle
# of its work. Never take or release a lock file while holding this lock: `filelock` makes both wait
# for a pending fork, which in turn waits for this lock.
LLVM_LOCK = threading.Lock()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LLVM_LOCK.acquire,
        after_in_parent=LLVM_LOCK.release,
        after_in_child=LLVM_LOCK.release,
    )


class ObjectCode(NamedTuple):
    """The machine code of a kernel that Python calls, and of all the kernels that it calls."""

    data: bytes  # an object file for this processor
    imports: list[str]  # the symbols that it needs from the process


class _MethodDef(ctypes.Structure):
    """CPython's `PyMethodDef`, which describes a built-in function."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


# Takes a `PyMethodDef`, the object that the C function will get as `self`, and a module or None.
_new_builtin_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_MethodDef), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


def _raise_pickled(pickled: bytes) -> NoReturn:
    """Raise a kernel's exception, whose class and arguments Numba pickled at compile time."""
    exception_class, arguments, _location = pickle.loads(pickled)
    raise exception_class(*arguments or ())


def _provide_symbol(name: str) -> None:
    """Make sure that LLVM can find a symbol that object code imports."""
    if name.startswith(("Py", "_Py")):
        binding.add_symbol(name, ctypes.addressof(ctypes.c_char.in_dll(ctypes.pythonapi, name)))
    elif name.startswith(("numba", "NRT")) or sys.platform == "win32":
        # Setting up Numba registers its C functions, and picks among Windows' C libraries.
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()


def load_code(name: str, code: ObjectCode) -> Callable[..., Any]:
    """Link object code into the process, and return it as a built-in function called `name`."""
    with LLVM_LOCK:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        for symbol in code.imports:
            _provide_symbol(symbol)
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code.data))
        engine.finalize_object()
        address = engine.get_function_address(SYMBOL)
    method = _MethodDef(name.encode(), address, _METH_VARARGS, None)
    # The extra reference keeps these objects alive for ever: a daemon thread may be in the code
    # while the interpreter shuts down.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((engine, method, code)))
    return _new_builtin_function(method, _raise_pickled, None)
