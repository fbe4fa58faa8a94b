"""Where the search may try next. These know the line models, so that it need not."""
