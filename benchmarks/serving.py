"""A service to test or measure."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time

import httpx2


@contextlib.contextmanager
def serving(*flags, log=None, **environment):
    """A real `recon serve` on loopback, with a store of its own unless given one. `client.process` is its process."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "recon", "serve", "--port", str(port), *map(str, flags)]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RECON_")}
    with (
        tempfile.TemporaryDirectory() as data,
        open(log or os.devnull, "a") as output,
        subprocess.Popen(command, env=inherited | {"RECON_DATA": data} | environment, stdout=output) as process,
        httpx2.Client(base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False) as client,
    ):
        try:
            for _ in range(1200):
                assert process.poll() is None, "the server stopped"
                with contextlib.suppress(httpx2.ConnectError):
                    client.get("/health").raise_for_status()
                    break
                time.sleep(0.1)
            client.process = process
            yield client
        finally:
            process.terminate()
