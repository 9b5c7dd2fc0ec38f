import { env, session } from "txhost";
import { drizzle } from "txhost/drizzle";

import { routes } from "./routes.js";

const PAGE = `select aid, abalance, 'account ' || aid as name, aid % 2 = 0 as is_open
  from pgbench_accounts where aid <= $1 order by aid`;

const db = drizzle();
// Nearly every real app reads a setting as it loads.
const app = routes((work) => work(db), env("ACCOUNTS"));
app.get("/rows", (c) => c.json(session.execute(PAGE, [100]).all()));
app.get("/wait", async (c) => {
  await new Promise((resolve) => setTimeout(resolve, 100));
  return c.json(null);
});

export default app;
