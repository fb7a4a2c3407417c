# The X-band varactor panel that Hlib Zadorozhnyi measured in free space at 0.01 to 19.8 V:
# github.com/HlibZadorozhnyi/RIS_sparam, folder Measurement/Kyiv/new_meas/1port_24092024.
#
#   risctl calibrate --touchstone 1port_24092024 --frequency 11GHz --out x_band.json
#   risctl optimize --push --hardware examples/x_band_panel.yaml --calibration x_band.json
#
# The frequency and the bias limits come from that measurement. The DAC span and the diode's
# rating are assumed, and the panel's size and wiring are left at their defaults: give your own.
frequency_hz: 11 GHz

bias:
  min_volts: 0.01 V
  max_volts: 19.8 V

dac:
  full_scale_volts: 20 V

cell:
  max_reverse_volts: 20 V
