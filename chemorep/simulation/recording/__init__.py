"""Running into a folder: progress, signals, snapshots and resuming."""
