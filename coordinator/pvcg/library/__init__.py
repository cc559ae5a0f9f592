"""What programs and notebooks use. `pvcg` itself exports the public names."""
