"""The upkeep of models and sensors: recalibration, review, and what users see of both."""
