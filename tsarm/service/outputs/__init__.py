"""What goes out: samples, the CSV, metrics, the status and the hook."""
