"""From clusters to hits: the response, calibration, simulation and a run's distributions."""
