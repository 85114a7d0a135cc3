"""Finding devices, writing their lines for a site file, and checking what they read. All is read-only."""
