"""One ORM read in FastAPI. It runs as a guest, and on uvicorn where it reads DATABASE_URL."""

import asyncio
import os
import random
import sys
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, FastAPI
from pydantic import BaseModel
from sqlalchemy.ext.asyncio import AsyncSession, async_sessionmaker, create_async_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

WORKERS = 2
CONNECTIONS = 16
# Nearly every real app reads a setting as it loads.
ACCOUNTS = int(os.environ.get("ACCOUNTS", "1000000"))

if sys.platform == "wasi":
    from txhost.sqlalchemy import get_async_session

    async def session() -> AsyncIterator[AsyncSession]:
        yield get_async_session()

else:
    url = os.environ["DATABASE_URL"].replace("postgres://", "postgresql+asyncpg://")
    engine = create_async_engine(url, pool_size=CONNECTIONS // WORKERS, max_overflow=0)
    sessions = async_sessionmaker(engine)

    async def session() -> AsyncIterator[AsyncSession]:
        async with sessions.begin() as begun:
            yield begun


class Base(DeclarativeBase):
    pass


class Account(Base):
    __tablename__ = "pgbench_accounts"

    aid: Mapped[int] = mapped_column(primary_key=True)
    abalance: Mapped[int]


class Shown(BaseModel):
    aid: int
    abalance: int


app = FastAPI()


@app.get("/read", response_model=Shown)
async def read(db: Annotated[AsyncSession, Depends(session)]) -> Account:
    return await db.get_one(Account, random.randint(1, ACCOUNTS))


@app.get("/wait")
async def wait() -> None:
    await asyncio.sleep(0.1)
