"""Makes kernels run out of room wherever they can, and watches what a failed try leaves behind."""

import numpy as np

from scfgjit.core.workspace import Workspace

GARBAGE = 0xA5


def shrink(workspace):
    """Leave every vector that a kernel may grow without any spare capacity."""
    for vector in workspace.scratch:
        vector.bind([])
    for vector in workspace.growing + workspace.memos:
        vector.bind(vector.array.copy())


def start_small(patch):
    """Make every buffer as small as possible when a kernel first uses it."""
    create = Workspace.__init__

    def create_small(workspace, root):
        create(workspace, root)
        shrink(workspace)

    patch.setattr(Workspace, "__init__", create_small)


def lasting_content(workspace, root):
    """Return the bytes of each vector that a failed try must leave as it was, by dotted name.

    The slots of a hash table are left out, since it may keep more of them than it had.
    """
    filled = [vector for vector, _ in workspace.filled_scratch + workspace.filled_memos]
    reset_ids = set(map(id, workspace.scratch + workspace.memos + filled))
    return {
        name: vector.array.tobytes()
        for name, vector in root.vectors()
        if id(vector) not in reset_ids and not vector.is_frozen and not name.endswith("slots")
    }


def stay_small(patch):
    """Make buffers shrink before every call, grow slowly, and hold garbage past their ends."""
    run, attempt = Workspace.run, Workspace.attempt
    before = {}  # by workspace, its lasting content at the start of the call

    def run_small(workspace, kernel, arguments):
        shrink(workspace)
        before[workspace] = lasting_content(workspace, arguments[0])
        try:
            return run(workspace, kernel, arguments)
        finally:
            del before[workspace]

    def attempt_in_garbage(workspace, kernel, arguments):
        now = lasting_content(workspace, arguments[0])
        changed = [name for name in now if now[name] != before[workspace][name]]
        assert not changed, "a try left traces"
        for vector in workspace.scratch:
            vector.buffer.view(np.uint8).fill(GARBAGE)
        for vector in workspace.growing + workspace.memos:
            vector.buffer[len(vector) :].view(np.uint8).fill(GARBAGE)
        return attempt(workspace, kernel, arguments)

    patch.setattr(Workspace, "run", run_small)
    patch.setattr(Workspace, "attempt", attempt_in_garbage)
    patch.setattr(
        "scfgjit.core.workspace.next_capacity", lambda capacity, wanted: wanted + capacity // 2
    )
