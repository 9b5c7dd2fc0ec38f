"""A small shop: stock, orders and their lines.

No function here takes a session or a transaction. Each request has one, and the host ends it.
"""

from decimal import Decimal
from typing import Any

from txhost import App, HttpError, Job, Request, Response, Row, session

app = App()


@app.get("/stock")
def list_stock(request: Request) -> list[Row]:
    return session.execute("select * from stock order by sku").all()


@app.post("/orders")
def place_order(request: Request) -> Response:
    customer, note, lines = parse_order(request.json())
    sql = "insert into orders (customer, note) values ($1, $2) returning id"
    order_id = session.execute(sql, [customer, note]).scalar_one()
    # Locking stock in one order of SKUs keeps two requests from deadlocking.
    for sku, quantity in sorted(lines):
        price = reserve(sku, quantity)  # an exception here undoes the order and its earlier lines
        sql = "insert into order_lines (order_id, sku, quantity, price) values ($1, $2, $3, $4)"
        session.execute(sql, [order_id, sku, quantity, price])
    session.enqueue("send-receipt", order_id)
    return Response.json(show_order(request, order_id), status=201)


@app.get("/orders/{order_id:int}")
def show_order(request: Request, order_id: int) -> Row:
    order = session.execute("select * from orders where id = $1", [order_id]).one_or_none()
    if order is None:
        raise HttpError(404, "there is no such order")
    sql = "select sku, quantity, price from order_lines where order_id = $1 order by sku"
    return {**order, "lines": session.execute(sql, [order_id]).all()}


@app.job("send-receipt")
def send_receipt(job: Job) -> None:
    sql = """
        insert into receipts (order_id, total)
        select order_id, sum(quantity * price) from order_lines
        where order_id = $1 group by order_id
    """
    session.execute(sql, [job.payload])


def reserve(sku: str, quantity: int) -> Decimal:
    """Takes goods out of stock, and returns their unit price."""
    item = session.execute("select * from stock where sku = $1 for update", [sku]).one_or_none()
    if item is None:
        raise HttpError(400, f"{sku} is not for sale")
    if item["available"] < quantity:
        raise HttpError(409, f"only {item['available']} of {sku} are in stock")
    session.execute("update stock set available = available - $2 where sku = $1", [sku, quantity])
    price: Decimal = item["price"]
    return price


def parse_order(body: Any) -> tuple[str, str | None, list[tuple[str, int]]]:
    match body:
        case {"customer": str(customer), "lines": [_, *_] as lines}:
            note = body.get("note")
            if isinstance(note, str | None):
                return customer, note, [parse_line(line) for line in lines]
    raise HttpError(400, "an order needs a customer and lines, and its note must be text")


def parse_line(line: Any) -> tuple[str, int]:
    match line:
        case {"sku": str(sku), "quantity": quantity} if type(quantity) is int and quantity >= 1:
            return sku, quantity
    raise HttpError(400, "a line needs a sku, and a quantity of 1 or more")
