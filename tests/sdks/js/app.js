// A guest that only serves the SDK's checks.

import { App } from "./sdk/index.js";
import { addChecks } from "./sdk-checks.js";

const app = new App();
addChecks(app);

export default app;
