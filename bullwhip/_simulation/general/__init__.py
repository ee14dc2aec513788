"""The general time loop: any topology, sites that differ, delays, adaptive steps."""
