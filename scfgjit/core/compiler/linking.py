"""An entry and all that it calls, optimised as a whole."""

from __future__ import annotations

from llvmlite import binding

from scfgjit.core.compiler.emission import Unit
from scfgjit.core.compiler.loader import SYMBOL, ObjectCode


def _whole_module(entry: Unit) -> binding.ModuleRef:
    module = binding.parse_assembly(str(entry.create_ir_module("entry")))
    units = [entry]
    for unit in units:
        if isinstance(unit, Unit):
            units += [callee for callee in unit.callees if callee not in units]
            for own in unit.modules:
                module.link_in(own, preserve=True)
        else:
            module.link_in(unit._get_module_for_linking(), preserve=True)
    return module


def object_code(entry: Unit) -> ObjectCode:
    module = _whole_module(entry)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != SYMBOL:
            value.linkage = "internal"  # so LLVM may drop it, or change how it is called
    module.verify()
    builder = entry.codegen._pass_builder()
    builder.getModulePassManager().run(module, builder)
    values = (*module.functions, *module.global_variables)
    imports = [value.name for value in values if value.is_declaration]
    return ObjectCode(entry.codegen._tm.emit_object(module), imports)
