"""The process behind a Client: makes each call that comes on stdin, and answers on stdout."""

import importlib
import marshal
import pickle
import sys
import types
from typing import Any


class Unpacker(pickle.Unpickler):
    """Undoes client.Packer."""

    def persistent_load(self, packed: Any) -> Any:
        if isinstance(packed, str):
            return importlib.import_module(packed)
        code, names, defaults, cells = packed
        function = types.FunctionType(marshal.loads(code), names, None, defaults,
                                      tuple(map(types.CellType, cells)))
        names.setdefault(function.__name__, function)
        return function


def main() -> None:
    sys.path += sys.argv[1:]
    requests = open(0, "rb")
    while requests.peek():
        reply: tuple[object, Exception | None]
        try:
            function, arguments, options = Unpacker(requests).load()
            reply = function(*arguments, **options), None
        except Exception as error:
            reply = None, error
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
