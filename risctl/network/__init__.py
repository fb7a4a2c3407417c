"""The cellular network: scenarios, channels, rates and power draw."""
