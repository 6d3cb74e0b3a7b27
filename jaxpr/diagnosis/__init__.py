"""What can be said about an answer without the true signal."""
