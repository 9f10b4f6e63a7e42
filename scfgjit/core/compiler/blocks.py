"""Emits the SIMD loop of `Vector.raise_blocks`, which handles a block of floats at a time.

LLVM would not vectorise that loop if a kernel spelled it out, because kernels check every index and
compute in float64. The IR here uses LLVM's portable vector types, so it runs on any processor.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from scfgjit.core.vectors import BLOCK

_FLOATS = ir.VectorType(ir.FloatType(), BLOCK)
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), BLOCK)
_FLOAT_BYTES = 4  # a block need only be aligned as a single float is


def _shuffle(builder: Any, block: Any, lanes: list[int]) -> Any:
    """Return a block that has the given lanes of another."""
    return builder.shuffle_vector(block, block, ir.Constant(_LANE_NUMBERS, lanes))


def _minimum(builder: Any, candidate: Any, least: Any) -> Any:
    """Return the lesser of two blocks in each lane. A NaN in `candidate` is ignored."""
    return builder.select(builder.fcmp_ordered("<", candidate, least), candidate, least)


def emit_raise_blocks(
    builder: Any,
    target: Any,
    source: Any,
    blocks: Any,
    addend: Any,
    mark_access: Callable[[Any], None],
) -> Any:
    """Emit the loop over the blocks at the pointers `target` and `source`, and return its result.

    `mark_access` is called on each load and store of an element, to tell LLVM what it may alias.
    """
    first_lane = ir.IntType(32)(0)
    single_addend = builder.fptrunc(addend, ir.FloatType())
    addends = builder.insert_element(ir.Constant(_FLOATS, None), single_addend, first_lane)
    addends = _shuffle(builder, addends, [0] * BLOCK)
    least_losses = cgutils.alloca_once(builder, _FLOATS)
    builder.store(ir.Constant(_FLOATS, [math.inf] * BLOCK), least_losses)
    # LLVM would turn a comparison and a `select` into a masked store, which is slow on AMD chips.
    maximum = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_FLOATS, [_FLOATS, _FLOATS]), f"llvm.maxnum.v{BLOCK}f32"
    )
    targets = builder.bitcast(target, _FLOATS.as_pointer())
    sources = builder.bitcast(source, _FLOATS.as_pointer())
    with cgutils.for_range(builder, blocks) as loop:
        target_block = builder.gep(targets, [loop.index])
        old = builder.load(target_block, align=_FLOAT_BYTES)
        offered = builder.load(builder.gep(sources, [loop.index]), align=_FLOAT_BYTES)
        sums = builder.fadd(offered, addends)
        raised = builder.call(maximum, [old, sums])
        for access in (old, offered, builder.store(raised, target_block, align=_FLOAT_BYTES)):
            mark_access(access)
        # A sum of -inf has a loss of inf or NaN, and so never counts.
        losses = builder.fsub(old, sums)
        builder.store(_minimum(builder, losses, builder.load(least_losses)), least_losses)
    # Fold the lanes in halves, until each lane has the minimum of all.
    least = builder.load(least_losses)
    distance = BLOCK // 2
    while distance:
        partners = _shuffle(builder, least, [lane ^ distance for lane in range(BLOCK)])
        least = _minimum(builder, partners, least)
        distance //= 2
    return builder.fpext(builder.extract_element(least, first_lane), ir.DoubleType())
