"""The errors that reach users as a message, never as a traceback."""


class InputError(Exception):
    """Something that the user gave is wrong. The message names the file, object and field. Exit status 2."""


class UnavailableError(Exception):
    """A cluster, program or package that the job needs cannot be used. The message has the remedy."""
