// A guest that only serves the SDK's checks.

import { App } from "./sdk/index.js";
import { addLoading } from "./loading.js";
import { addChecks } from "./sdk-checks.js";

const app = new App();
addLoading(app);
addChecks(app);

export default app;
