"""Lists of what is stored, newest first, a page at a time."""

import json
from typing import Annotated, Generic, TypeVar

from fastapi import Query
from pydantic import Field

from pulses.spec import Spec
from service.bodies import Body
from service.store import Database


class Listed(Body):
    """What every item of a list has."""

    id: str
    created: str


Item = TypeVar("Item", bound=Listed)


class Page(Body, Generic[Item]):
    """A part of a list, newest first. `total` counts the whole list."""

    items: list[Item]
    total: int
    next: int | None
    """Give this as `before` for the next page. Null on the last."""


class Paging(Spec):
    """Which part of a list to give."""

    limit: Annotated[int, Field(ge=1, le=500)] = 50
    before: Annotated[int, Field(ge=0, le=2**62)] | None = None
    """The `next` of the page before. Unlike an offset, it skips nothing when items come and go."""


ThePage = Annotated[Paging, Query()]


def page(database: Database, table: str, item: type[Item], paging: Paging, **equal: str) -> Page[Item]:
    """One page of a table's summaries as `item`s. `equal` keeps the rows whose columns have those values."""
    where = " AND ".join(["1", *(f"{column} = ?" for column in equal)])
    query = f"SELECT rowid, id, created, summary FROM {table} WHERE {where} AND rowid < ? ORDER BY rowid DESC LIMIT ?"
    with database.transaction() as connection:
        before = 2**62 if paging.before is None else paging.before
        rows = connection.execute(query, (*equal.values(), before, paging.limit + 1)).fetchall()
        (total,) = connection.execute(f"SELECT count(*) FROM {table} WHERE {where}", tuple(equal.values())).fetchone()
    shown = rows[: paging.limit]
    items = [
        item.model_validate({"id": key, "created": created, **json.loads(text)}) for _, key, created, text in shown
    ]
    return Page(items=items, total=total, next=shown[-1][0] if len(rows) > len(shown) else None)
