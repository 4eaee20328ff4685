"""The exchange with labellers: rows go out as files, and answers come back and are kept."""
