"""From hits to tracks, and from tracks back to the calibration of their layers."""
