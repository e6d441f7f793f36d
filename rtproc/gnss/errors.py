"""Failures that a user can remedy. Each message names the cause and the remedy."""


class RtprocError(Exception):
    """The job cannot be done with the input at hand."""


class ConfigurationError(RtprocError):
    """An option or a configuration value is wrong."""
