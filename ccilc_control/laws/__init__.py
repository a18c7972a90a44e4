"""Learning laws, one to a file."""
