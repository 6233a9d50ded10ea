"""The HTTP service: thin routes over the library.

Each of these layers imports only those below it:

- `app` assembles the application.
- `web` holds the pages, and `routes` the API.
- `lifecycle` starts and stops the service.
- `jobs` and `monitors` do the work that outlasts a request.
- `http` holds what all routes have in common, and `archive` what a study leaves for its pages.
- `service` is the shared state, with its `flowsheet_cache`, `metrics` and `request_queue`.
- `store` holds all that is kept.
- `limits`, `logs`, `schemas` and `settings` need nothing else of the service.
"""

from importlib.metadata import version

VERSION = version("recon-dvr")
