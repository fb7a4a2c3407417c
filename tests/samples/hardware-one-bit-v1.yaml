# An OpenSourceRIS that hangs upside down, with states of its own at 5.8 GHz.
format_version: 1
driver: open-source-ris
frequency_hz: 5.8 GHz
wiring:
  mirror_left_right: true
  mirror_top_bottom: true
switch:
  off_db: -3 dB
  off_deg: 10
  on_db: -4 dB
  on_deg: 120 deg
