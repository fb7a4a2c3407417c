# Every key of version 1, away from its default.
format_version: 1
seed: 5
elements: 6
cellular_users: 2
d2d_links: 1
placement: random
base_station_m: [1, 2]
surface_m: [40, 0]
cu_positions_m: [[10, 20], [30, 40]]
tx_positions_m: [[5, 6]]
rx_positions_m: [[7, 8]]
cell_radius_m: 0.1 km
cluster_radius_m: 20
reference_loss_db: 31
exponent_direct: 3.8
exponent_surface: 2.1
exponent_surface_bs: 2.05
direct_blockage_db: 3 dB
element_gain_db: 4
rician_factor: 3 dB
rician_factor_bs: 5
array: planar
p_max_dbm: 23
p_max_d2d_dbm: 100 mW
p_max_cu_dbm: 22 dBm
min_rate: 0.5
min_rate_d2d: 0.4
min_rate_cu: 0.6 bps/Hz
noise_dbm: -110
circuit_power_dbm: 20
