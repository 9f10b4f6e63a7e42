"""What every other package builds on: kernels, flat containers and errors."""
