"""A guest that only serves the SDK's checks."""

from txhost import App

import loading
import sdk_checks

app = App()
loading.add_to(app)
sdk_checks.add_to(app)
