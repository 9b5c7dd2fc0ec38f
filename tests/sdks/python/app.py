"""The orders example, with the SDK's checks added. `orders.py` is a link to the example."""

import sdk_checks
from orders import app

sdk_checks.add_to(app)
