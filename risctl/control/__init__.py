"""The closed loop: steering, sounding, tuning and tracking."""
