"""The witnesses. Each writes nothing outside itself, and gives an `Evidence` record."""
