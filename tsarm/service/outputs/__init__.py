"""What goes out: samples, the CSV, metrics, the status, the hook and the record."""
