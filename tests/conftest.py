import contextlib
import os
import socket
import subprocess
import sys
import time

import httpx
import pytest


@contextlib.contextmanager
def serving(*flags, **environment):
    """A real `recon serve` on loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "recon", "serve", "--port", str(port), *map(str, flags)]
    with (
        subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=180, trust_env=False) as client,
    ):
        try:
            for _ in range(600):
                assert process.poll() is None, "the server stopped"
                with contextlib.suppress(httpx.ConnectError):
                    client.get("/health").raise_for_status()
                    break
                time.sleep(0.1)
            yield client
        finally:
            process.terminate()


@pytest.fixture(scope="session")
def data_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="session")
def server(data_folder):
    with serving("--data", data_folder, RECON_TOKEN="s3cret", RECON_MAX_BODY_BYTES="5000000") as client:
        client.headers["Authorization"] = "Bearer s3cret"
        yield client
