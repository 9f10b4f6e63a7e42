"""Makes compiled code callable. Importing Numba would be half of a warm start, so this does not."""

from __future__ import annotations

import ctypes
import importlib
import pickle
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from llvmlite import binding

SYMBOL = "scfgjit_entry"
_METH_VARARGS = 1


class ObjectCode(NamedTuple):
    data: bytes
    imports: list[str]  # the symbols that it needs from the process


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_MethodDef), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


def _raise(pickled: bytes) -> NoReturn:
    kind, arguments, _ = pickle.loads(pickled)
    raise kind(*arguments or ())


def _provide(name: str) -> None:
    if name.startswith(("Py", "_Py")):
        binding.add_symbol(name, ctypes.addressof(ctypes.c_char.in_dll(ctypes.pythonapi, name)))
    elif name.startswith(("numba", "NRT")) or sys.platform == "win32":
        # Numba registers its helpers in C, and picks among Windows' C libraries.
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()


def load_code(name: str, code: ObjectCode) -> Callable[..., Any]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for symbol in code.imports:
        _provide(symbol)
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code.data))
    engine.finalize_object()
    method = _MethodDef(name.encode(), engine.get_function_address(SYMBOL), _METH_VARARGS, None)
    # Never freed: a daemon thread may be in the code while the interpreter shuts down.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((engine, method, code)))
    return _new_function(method, _raise, None)
