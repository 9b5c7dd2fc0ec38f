// A small shop: stock, orders and their lines.
//
// No function here takes a session or a transaction. Each request has one, and the host ends it.

import { App, HttpError, json, session } from "./sdk/index.js";

const app = new App();

app.get("/stock", () => session.execute("select * from stock order by sku").all());

app.post("/orders", (request) => {
  const { customer, note, lines } = parseOrder(request.json());
  const id = session
    .execute("insert into orders (customer, note) values ($1, $2) returning id", [customer, note])
    .scalarOne();
  // Locking stock in one order of SKUs keeps two requests from deadlocking.
  for (const { sku, quantity } of lines.toSorted((a, b) => (a.sku < b.sku ? -1 : 1))) {
    const price = reserve(sku, quantity); // an error here undoes the order and its earlier lines
    const sql = "insert into order_lines (order_id, sku, quantity, price) values ($1, $2, $3, $4)";
    session.execute(sql, [id, sku, quantity, price]);
  }
  session.enqueue("send-receipt", id);
  return json(findOrder(id), { status: 201 });
});

app.get("/orders/{id:int}", (request) => findOrder(request.params.id));

app.job("send-receipt", ({ payload }) => {
  const sql = `
    insert into receipts (order_id, total)
    select order_id, sum(quantity * price) from order_lines where order_id = $1 group by order_id`;
  session.execute(sql, [payload]);
});

export default app;

/** @param {number | bigint} id */
function findOrder(id) {
  const order = session.execute("select * from orders where id = $1", [id]).oneOrNone();
  if (!order) throw new HttpError(404, "there is no such order");
  const sql = "select sku, quantity, price from order_lines where order_id = $1 order by sku";
  return { ...order, lines: session.execute(sql, [id]).all() };
}

/**
 * Takes goods out of stock.
 * @param {string} sku
 * @param {number} quantity
 * @returns {string} their unit price
 */
function reserve(sku, quantity) {
  const item = session.execute("select * from stock where sku = $1 for update", [sku]).oneOrNone();
  if (!item) throw new HttpError(400, `${sku} is not for sale`);
  if (item.available < quantity) {
    throw new HttpError(409, `only ${item.available} of ${sku} are in stock`);
  }
  session.execute("update stock set available = available - $2 where sku = $1", [sku, quantity]);
  return item.price;
}

/**
 * @param {any} body
 * @returns {{ customer: string, note: string | null, lines: { sku: string, quantity: number }[] }}
 */
function parseOrder(body) {
  const { customer, note = null, lines } = body ?? {};
  const hasLines = Array.isArray(lines) && lines.length > 0;
  if (typeof customer !== "string" || !hasLines || typeof (note ?? "") !== "string") {
    throw new HttpError(400, "an order needs a customer and lines, and its note must be text");
  }
  for (const line of lines) {
    if (typeof line?.sku !== "string" || !Number.isInteger(line.quantity) || line.quantity < 1) {
      throw new HttpError(400, "a line needs a sku, and a quantity of 1 or more");
    }
  }
  return { customer, note, lines };
}
