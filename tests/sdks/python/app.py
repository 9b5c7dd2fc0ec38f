"""A guest that only serves the SDK's checks."""

from txhost import App

import sdk_checks

app = App()
sdk_checks.add_to(app)
