"""One physical world, and wire-level servers that expose it as instruments."""
