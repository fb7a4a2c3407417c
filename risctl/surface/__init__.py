"""The surface: cell physics, geometry, wiring, state tables, DAC transfer and bias limits."""
