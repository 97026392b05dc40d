"""What a network holds beyond its links: paths, lanes, signals and speeds."""
