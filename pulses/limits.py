"""Limits on size. Each is checked before the thing that it bounds is allocated."""

MAX_SHOT_S = 1.0
"""The length of a shot. Anything longer is likely to be a time in the wrong unit."""
MAX_WAIT_S = 30.0
"""The wait of a recovery or nutation sequence, on top of that."""
MIN_RATE_HZ = 1e-9
"""The repetition rate of a sequence. At this rate the spins are at rest, and no duty cycle is in the way."""
MAX_CYCLE_STEPS = 64
"""Shots of a phase cycle."""
MAX_SCAN_POINTS = 2048
"""Points of a scan."""
MAX_SCAN_SHOTS = 65_536
"""Shots of a scan: its points times their repeats times the steps of their phase cycle."""
MAX_SCAN_PULSES = 200_000
"""Pulses of a scan, counting one shot of each point."""
MAX_SHOT_SAMPLES = 100_000_000_000
"""Samples of one shot with its loops unrolled."""
MAX_PULSE_SAMPLES = 2_000_000
"""Samples of one pulse. Sampling it takes some 300 bytes for each."""
MAX_STORED_SAMPLES = 32_000_000
"""Samples that are held in memory: the distinct segments of a program."""
MAX_DRIVEN_SAMPLES = 200_000_000
"""Samples with a drive in them, with loops unrolled."""
MAX_PULSES = 10_000
"""Echoes of a train, and pulses or windows of a custom sequence."""
MAX_TABLE_ROWS = 100_000
"""Rows of a tabulated line, coupling table or sampled pulse."""
MAX_STEPS = 5_000_000
"""Time steps of the solver."""
MAX_PACKETS = 40_000_000
"""Spin packets of the solver."""
MAX_WORK = 1e12
"""Packets times steps: some minutes of computing."""
MAX_RECORD_SAMPLES = 4_000_000
"""Samples in one record of the simulated digitiser."""
