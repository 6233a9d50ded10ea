import contextlib
import os
import secrets

import pytest

from benchmarks.serving import serving


@pytest.fixture(scope="session")
def data_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="session")
def server(data_folder):
    with serving(
        "--data", data_folder, RECON_TOKEN="s3cret", RECON_READ_TOKEN="l00k", RECON_MAX_BODY_BYTES="5000000"
    ) as client:
        client.headers["Authorization"] = "Bearer s3cret"
        yield client


@contextlib.contextmanager
def empty_store(backend):
    """The environment that gives a service an empty store in that database."""
    if backend == "sqlite":
        yield {}
        return
    if not (url := os.environ.get("RECON_TEST_POSTGRES")):
        pytest.skip("RECON_TEST_POSTGRES does not give the URL of a PostgreSQL server; .ci/run starts one")
    import psycopg

    name = f"recon_{secrets.token_hex(6)}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield {"RECON_DATABASE": f"{url.rpartition('/')[0]}/{name}"}
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request):
    with empty_store(request.param) as environment:
        yield environment


@pytest.fixture(scope="session")
def postgresql_server():
    with empty_store("postgresql") as environment, serving(RECON_WORKERS="1", **environment) as client:
        yield client


@pytest.fixture(params=["server", "postgresql_server"])
def either_server(request):
    return request.getfixturevalue(request.param)
