"""The single vehicles of a demand, and how their types differ."""
