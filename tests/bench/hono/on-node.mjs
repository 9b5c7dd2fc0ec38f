// Serves the routes on a free port, in one process. It reads DATABASE_URL.

import { serve } from "@hono/node-server";
import { drizzle } from "drizzle-orm/node-postgres";

import { routes } from "./routes.js";

const db = drizzle({ connection: { connectionString: process.env.DATABASE_URL, max: 16 } });
const { fetch } = routes((work) => db.transaction(work), process.env.ACCOUNTS);
serve({ fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) => {
  console.log(`listening on http://127.0.0.1:${port}`);
});
