"""What every layer uses: errors, limits, numbers, files, and how results print."""
