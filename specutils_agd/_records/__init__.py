"""Read-only records of results, and their tables, lines, maps and measurements."""
