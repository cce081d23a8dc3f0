"""What is stored across restarts."""
