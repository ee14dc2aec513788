"""Lines and networks, where the ends matter: spectra, gains and variances."""
