"""Messages between the runtime and its own planner: a length, then a pickle."""

import pickle
import struct

HEADER = struct.Struct("!I")


def frame(message: object) -> bytes:
    body = pickle.dumps(message)
    return HEADER.pack(len(body)) + body
