"""Text tables and files of arrays, in which both logs and models are kept."""
