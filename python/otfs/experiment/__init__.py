"""Settings, counts, results and plots of a sweep, and the simulator that runs one."""
