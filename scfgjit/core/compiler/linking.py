"""Links a kernel with all the kernels that it calls, optimises them together, and emits the code.

The outermost kernel, which Python calls, is the *entry*. This is the last stage of compiling. Its
input is a `Unit` of LLVM IR for each kernel, from `emission.py`, and its result is what the cache
stores and `loader.py` loads.
"""

from __future__ import annotations

from llvmlite import binding

from scfgjit.core.compiler.emission import Unit
from scfgjit.core.compiler.loader import SYMBOL, ObjectCode


def _link_with_callees(entry: Unit) -> binding.ModuleRef:
    """Return one LLVM module with the entry and all that it calls, directly or indirectly."""
    linked = binding.parse_assembly(str(entry.create_ir_module("entry")))
    units = [entry]
    for unit in units:  # the list grows while it is walked
        # `preserve` links a copy, since other entries may need the same module.
        if isinstance(unit, Unit):
            units += [callee for callee in unit.callees if callee not in units]
            for module in unit.modules:
                linked.link_in(module, preserve=True)
        else:  # the library of a function that Numba provides
            linked.link_in(unit._get_module_for_linking(), preserve=True)
    return linked


def object_code(entry: Unit) -> ObjectCode:
    """Return optimised machine code for an entry's unit, which must include the C wrapper."""
    module = _link_with_callees(entry)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != SYMBOL:
            symbol.linkage = "internal"  # so LLVM may drop it, or change how it is called
    module.verify()
    pass_builder = entry.codegen._pass_builder()
    pass_builder.getModulePassManager().run(module, pass_builder)
    remaining = (*module.functions, *module.global_variables)
    imports = [symbol.name for symbol in remaining if symbol.is_declaration]
    target_machine = entry.codegen._tm
    return ObjectCode(target_machine.emit_object(module), imports)
