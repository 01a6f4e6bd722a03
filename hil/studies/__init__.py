"""Many runs on mocks: sweeps, tuning and the search for the worst case. No device is ever opened here."""
