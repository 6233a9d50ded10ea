"""The pages' routes. Those in `router` hold data, and so need the token."""

from fastapi import APIRouter

from . import designs, live, shell, studies

open_router = shell.router
router = APIRouter(include_in_schema=False)
for _part in (studies, designs, live):
    router.include_router(_part.router)
