"""The service's settings. Each is an environment variable: RECON_ and its name in capitals."""

import ipaddress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from recon.errors import InputError
from recon.parallel.workers import TIME_LIMIT, core_count

_MAX_TIME_LIMIT = 1e6  # seconds; a timer takes no more on some systems
_HOUR = 3600  # seconds
_MIB = 2**20  # bytes
_GIB = 2**30  # bytes


def _split_at_commas(given: object) -> object:
    if not isinstance(given, str):
        return given
    return [part.strip() for part in given.split(",") if part.strip()]


def _lower_case(given: object) -> object:
    return given.lower() if isinstance(given, str) else given


def _default_data_folder() -> Path:
    return user_data_path("recon", appauthor=False)


def _default_job_workers() -> int:
    """Return half the cores, so that the other half is left for requests."""
    return max(1, core_count() // 2)


# NoDecode stops pydantic from reading the variable as JSON.
_CommaList = Annotated[list[str], NoDecode, BeforeValidator(_split_at_commas)]
_ANY_CASE = BeforeValidator(_lower_case)


class OpcServer(BaseModel):
    """An OPC UA server that monitors may use.

    Attributes
    ----------
    url : SecretStr
        Its address, such as `opc.tcp://host:4840`. It is a secret because it may hold a password.
    node : str
        The pattern of a tag's node id, in which `{tag}` stands for the tag.
    user : str or None
        The user to sign in as.
    password : SecretStr or None
        That user's password.
    security : SecretStr or None
        The policy, mode, certificate and key, as asyncua's security string gives them.
    application_uri : str
        The name by which recon is known to the server. It must be the one in the certificate.
    """

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    url: SecretStr
    node: str = "ns=2;s={tag}"
    user: str | None = None
    password: SecretStr | None = None
    security: SecretStr | None = None
    application_uri: str = "urn:recon:client"

    @field_validator("url")
    @classmethod
    def _require_opc_scheme(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith("opc.tcp://"):
            raise ValueError("write it like opc.tcp://host:4840")
        return url


class Settings(BaseSettings):
    """The service's settings. What is not given as an argument is read from the environment.

    `GET /service` reports each setting that has `max_` or `_limit` in its name, so no secret may be named like that.

    Attributes
    ----------
    host : str
        The address to listen on. Any but loopback needs a token, or `allow_open`.
    port : int
        The port to listen on. With 0, the system chooses one.
    token : SecretStr or None
        If it is set, requests need it as their bearer token.
    read_token : SecretStr or None
        A second token, with which a caller may only read.
    allow_open : bool
        Whether other machines may call without a token.
    allowed_hosts : list of str
        The host names to answer to, or `*` for any. With none, only loopback's if it listens there, and otherwise any.
    allowed_origins : list of str
        The other sites whose pages may call the service.
    data : Path
        The folder for the SQLite store and the jobs' files.
    database : SecretStr or None
        The URL of a PostgreSQL database to use instead of SQLite.
    opcua : dict of str to OpcServer
        The OPC UA servers that monitors may use, by name.
    workers : int or None
        The number of processes for requests and monitors. None means one for each core.
    job_workers : int
        How many long jobs run at once. As many uploads may be read beside them.
    scheduler : str or None
        The address of a Dask scheduler that solves the spans instead of the service's own processes.
    log_level : {"debug", "info", "warning", "error"}
        The lowest level of recon's records that is logged.
    log_format : {"json", "text"} or None
        None means text on a terminal, and otherwise JSON.
    time_limit : float
        The seconds that one span, or compiling a flowsheet, may take.
    request_time_limit : float
        The seconds that all the spans of a request may take.
    job_time_limit : float
        The seconds that a job may take.
    max_body_bytes : int
        The size of a request's body, which is held in memory.
    max_upload_bytes : int
        The size of an upload, which goes straight to the disk.
    max_values : int
        The number of values in a JSON body, and of results in a reply.
    max_spans : int
        The number of spans in a request.
    max_variables : int
        The number of a flowsheet's variables, as they are counted before it is built.
    max_requests : int
        The number of requests with a body that may be at work or waiting.
    max_jobs : int
        The number of jobs that may be queued or running.
    max_monitors : int
        The number of monitors.
    """

    model_config = SettingsConfigDict(env_prefix="RECON_", env_ignore_empty=True, env_nested_delimiter="__")

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    token: SecretStr | None = None
    read_token: SecretStr | None = None
    allow_open: bool = False
    allowed_hosts: _CommaList = Field(default_factory=list)
    allowed_origins: _CommaList = Field(default_factory=list)

    data: Path = Field(default_factory=_default_data_folder)
    database: SecretStr | None = None
    opcua: dict[str, OpcServer] = Field(default_factory=dict)

    workers: int | None = Field(default=None, ge=1)
    job_workers: int = Field(default_factory=_default_job_workers, ge=1)
    scheduler: str | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _ANY_CASE] = "info"
    log_format: Annotated[Literal["json", "text"] | None, _ANY_CASE] = None

    time_limit: float = Field(default=TIME_LIMIT, gt=0, le=_MAX_TIME_LIMIT)
    request_time_limit: float = Field(default=900, gt=0, le=_MAX_TIME_LIMIT)
    job_time_limit: float = Field(default=6 * _HOUR, gt=0, le=_MAX_TIME_LIMIT)
    max_body_bytes: int = Field(default=256 * _MIB, gt=0)
    max_upload_bytes: int = Field(default=2 * _GIB, gt=0)
    max_values: int = Field(default=20_000_000, gt=0)
    max_spans: int = Field(default=200_000, gt=0)
    max_variables: int = Field(default=500_000, gt=0)
    max_requests: int = Field(default=512, gt=0)
    max_jobs: int = Field(default=100, gt=0)
    max_monitors: int = Field(default=100, gt=0)

    @classmethod
    def from_environment(cls, **flags: Any) -> Self:
        """Read the settings from the environment.

        Parameters
        ----------
        **flags
            Settings from the command line, which replace the environment's. One that is None was not given.

        Returns
        -------
        Settings
            The settings.

        Raises
        ------
        InputError
            If any is wrong. The message names the variable but never shows its value, which may be a secret.
        """
        given = {name: value for name, value in flags.items() if value is not None}
        try:
            return cls(**given)
        except ValidationError as error:
            problems = []
            for problem in error.errors():
                variable = "__".join(str(part) for part in problem["loc"]).upper()
                problems.append(f"RECON_{variable}: {problem['msg']}.")
            raise InputError(*problems) from None
        except SettingsError:  # a variable that is not valid JSON, and only this one is read as JSON
            raise InputError('RECON_OPCUA: write it as JSON, like {"dcs": {"url": "opc.tcp://host:4840"}}.') from None

    def require_safe(self) -> None:
        """Check that the settings give nobody more access than was meant.

        Raises
        ------
        InputError
            If the read token restricts nothing, or other machines could call with no token and without `allow_open`.
        """
        if self.read_token and self.token in (None, self.read_token):
            raise InputError("RECON_READ_TOKEN restricts nothing unless RECON_TOKEN is set to something else. Set it.")
        if not (self.token or self.allow_open or is_loopback(self.host)):
            raise InputError(
                f"--host {self.host} lets other machines in, and there is no token. Set RECON_TOKEN, or pass "
                "--allow-open if everyone on the network may read, change and delete everything."
            )


def is_loopback(host: str) -> bool:
    """Return whether a host name or an IP address can be reached only from this machine."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
    if isinstance(address, ipaddress.IPv6Address) and address.ipv4_mapped is not None:  # as in ::ffff:127.0.0.1
        return address.ipv4_mapped.is_loopback
    return address.is_loopback
