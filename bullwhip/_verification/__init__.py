"""The simulation and the analysis, each as a check of the other."""
