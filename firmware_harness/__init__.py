"""Programs that replay a recording on a target. This file only lets the wheel carry them."""
