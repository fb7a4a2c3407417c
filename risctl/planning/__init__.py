"""From channels and hardware to a checked plan, and the plan file."""
