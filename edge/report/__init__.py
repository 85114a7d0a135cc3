"""A plan or a back-test as one self-contained page, with no script and nothing to fetch."""
