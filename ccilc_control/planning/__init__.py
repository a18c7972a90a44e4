"""The shortest job that holds a tolerance."""
