"""Runs each script that arrives on the virtio port, and answers. A message is a line of JSON."""

import json
import os
import subprocess
import time

PORT = "/dev/virtio-ports/agent"


def serve() -> None:
    while not os.path.exists(PORT):
        time.sleep(0.1)
    port = os.open(PORT, os.O_RDWR)
    with open(port, closefd=False) as requests, open(port, "w", buffering=1) as replies:
        print(json.dumps("ready"), file=replies)
        for request in requests:
            result = subprocess.run(["bash", "-euo", "pipefail", "-c", json.loads(request)],
                                    capture_output=True, text=True, errors="replace")
            print(json.dumps([result.returncode, result.stdout, result.stderr]), file=replies)


if __name__ == "__main__":
    serve()
