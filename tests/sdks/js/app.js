// The orders example, with the SDK's checks added. `orders.js` is a link to the example.

import app from "./orders.js";
import { addChecks } from "./sdk-checks.js";

addChecks(app);

export default app;
