"""Makes kernels run out of room wherever they can, and watches what a failed try leaves behind."""

import numpy as np

from scfgjit.core import workspace
from scfgjit.core.workspace import Workspace

GARBAGE = 0xA5


def shrink(space):
    for vector in space.emptied:
        vector.bind([])
    for vector in space.growing + space.memos:
        vector.bind(vector.array.copy())


def start_small(patch):
    """Every buffer is at its smallest when a kernel first uses it."""
    create = Workspace.__init__

    def create_small(space, root):
        create(space, root)
        shrink(space)

    patch.setattr(Workspace, "__init__", create_small)


def lasting(space, root):
    """The bytes of all but scratch and memos. A hash table may keep more slots than it had."""
    scratch = {
        id(vector)
        for vector in [*space.emptied, *space.memos, *dict(space.filled + space.filled_memos)]
    }
    return {
        name: vector.array.tobytes()
        for name, vector in root.vectors()
        if id(vector) not in scratch and not vector.is_frozen and not name.endswith("slots")
    }


def stay_small(patch):
    """Buffers shrink before every call, grow slowly, and hold garbage past their ends."""
    run, attempt, before = Workspace.run, Workspace.attempt, {}

    def run_small(space, kernel, arguments):
        shrink(space)
        before[space] = lasting(space, arguments[0])
        try:
            return run(space, kernel, arguments)
        finally:
            del before[space]

    def attempt_in_garbage(space, kernel, arguments):
        now = lasting(space, arguments[0])
        assert not [name for name in now if now[name] != before[space][name]], "a try left traces"
        for vector in space.emptied:
            vector.buffer.view(np.uint8).fill(GARBAGE)
        for vector in space.growing + space.memos:
            vector.buffer[len(vector) :].view(np.uint8).fill(GARBAGE)
        return attempt(space, kernel, arguments)

    patch.setattr(Workspace, "run", run_small)
    patch.setattr(Workspace, "attempt", attempt_in_garbage)
    patch.setattr(workspace, "next_capacity", lambda capacity, wanted: wanted + capacity // 2)
