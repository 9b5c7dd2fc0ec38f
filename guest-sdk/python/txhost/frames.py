"""An error's context, without the data that it quotes."""

import re

_FUNCTION = "PL/pgSQL function "
# These frames quote only names.
_NAMES = (_FUNCTION, 'SQL function "', "while ")
# These quote SQL, which may have been built from values, and may take several lines.
_SQL = ('SQL statement "', 'SQL expression "', 'PL/pgSQL assignment "')
# In any other frame a value may follow one of these, whatever the server's language.
_BEFORE_VALUE = re.compile("[:=\"'«»„\uff1a]")


def without_values(context: str) -> list[str]:
    """The frames that a log may show, innermost first."""
    frames: list[str] = []
    in_sql = False
    for line in filter(None, context.split("\n")):
        in_sql = line.startswith(_SQL) or (in_sql and not line.startswith(_FUNCTION))
        if in_sql:
            continue
        if not line.startswith(_NAMES) and (mark := _BEFORE_VALUE.search(line)):
            # Nothing tells the value's further lines from the next frame.
            return [*frames, line[: mark.start()].rstrip()]
        frames.append(line)
    return frames
