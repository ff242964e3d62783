"""What the verdict rests on: the measured error of a run, its feasibility and the premises of the theorem."""
