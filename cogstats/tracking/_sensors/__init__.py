"""From clusters to hits: the response, calibration, simulation and the laws of a run."""
