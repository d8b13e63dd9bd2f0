"""What schemathesis cannot be told in its settings."""

import schemathesis

schemathesis.serializer.alias("application/toml", "text/plain")
