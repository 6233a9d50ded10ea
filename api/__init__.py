"""The HTTP service: thin routes over the library."""

from importlib.metadata import version

VERSION = version("recon-dvr")
