"""One of the further processes that `trainer.devices` starts. Its job comes on standard input."""

import contextlib
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path

from seisml.engine.allocator import keep_freed_memory
from seisml.errors import InputError
from seisml.runtime.execute import execute
from seisml.runtime.registry import find_task
from seisml.schema import build


def _end_with_parent() -> None:
    """The pipe closes however the parent ends, and an orphan must not go on writing."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        # A thread that waits on the pipe there would block the import of SciPy.
        with contextlib.suppress(OSError):
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(sys.stdin.fileno()))
                time.sleep(1)
    else:
        os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    request = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    keep_freed_memory()
    from seisml.runtime.own_modules import unpacked
    from seisml.training.checkpoint import load_checkpoint

    try:
        settings = build(find_task(request["settings"]["task"]).settings, request["settings"])
        checkpoint = load_checkpoint(Path(request["checkpoint"])) if request["checkpoint"] else None
        execute(settings, checkpoint, request["infers"], module=unpacked(request["module"]))
    except InputError:
        return 2  # the parent reports it
    return 0


if __name__ == "__main__":
    sys.exit(main())
