# A 4 x 6 panel at 3.5 GHz, on a 12-bit DAC. Every section departs from the defaults.
format_version: 1
driver: risctl
frequency_hz: 3.5 GHz
panel:
  rows: 4
  columns: 6
  pitch_m: 40 mm
  row_pitch_m: 0.045
wiring:
  order: columns
  serpentine: true
  mirror_left_right: true
  mirror_top_bottom: false
  shared: none
  groups: [[0, 1]]
  dead: [7, 23]
bias:
  min_volts: 250 mV
  max_volts: 4.5 V
  safe_volts: 1 V
  settling_s: 200 us
dac:
  bits: 12
  full_scale_volts: 5 V
cell:
  cjo_pf: 1.9 pF
  vj_volts: 10 V
  grading: 5
  cp_pf: 0.4 pF
  max_reverse_volts: 12 V
  l1_nh: 1.4 nH
  l2_nh: 0.5 nH
  resistance_ohm: 2 ohm
  z0_ohm: 376.7 ohm
link:
  baud: 921600
  dtr: true
  rts: false
power:
  fpga_w: 900 mW
  sample_rate_hz: 5 kHz
  varactor_leakage_a: 10 nA
gateware:
  serial: 7
  spi_hz: 5 MHz
