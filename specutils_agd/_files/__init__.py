"""Open users' files, and read their tables in whatever form they were saved."""
