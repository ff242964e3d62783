"""What the verdict rests on: the measured error, feasibility and the premises of the theorem."""
