"""Models from the machine: probes, and fits to trials and to measured responses."""
