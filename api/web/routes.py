"""The pages' routes, for the application to include."""

from fastapi import APIRouter

from . import designs, live, shell, studies

# These hold no data, and load without a token.
open_router = shell.router

# These hold data, and so need the token.
router = APIRouter(include_in_schema=False)
router.include_router(studies.router)
router.include_router(designs.router)
router.include_router(live.router)
