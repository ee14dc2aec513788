"""Waves of small but finite size: amplitude equations and saturation."""
