"""What the app does as it loads, and routes that show it. `LOAD` chooses what else it does."""

import os
import random
import time
import uuid

from txhost import App, Request

GREETING = os.environ.get("GREETING")
LOAD = os.environ.get("LOAD", "").split()
KEY = uuid.uuid4()
GENERATOR = random.Random()
LOADED_AT = time.monotonic()
LEFT: list[str] = []
LARGE = bytearray(60 << 20 if "large" in LOAD else 0)

print(f"loading with {GREETING}")
random.random()
GENERATOR.random()
if "fail" in LOAD:
    raise LookupError("a setting is missing:\n  GREETING")


def add_to(app: App) -> None:
    @app.get("/loaded")
    def loaded(request: Request) -> object:
        left = [*LEFT]
        LEFT.append(request.query.get("leave", ""))
        drawn = [random.random(), GENERATOR.random(), uuid.uuid4(), os.getpid()]
        age = time.monotonic() - LOADED_AT
        return {"greeting": GREETING, "key": KEY, "left": left, "drawn": drawn, "age": age}

    @app.get("/wait")
    def wait(_: Request) -> None:
        time.sleep(600)

    @app.get("/compute")
    def compute(request: Request) -> object:
        rounds = int(request.query["rounds"])
        while rounds:
            rounds -= 1
        return rounds
