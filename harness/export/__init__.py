"""A gate as one file of Python, JavaScript or SQL, and the checks of such files and of their decisions."""
