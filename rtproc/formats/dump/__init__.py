"""Every message of a source as text, for `rtproc dump`. No run imports it."""
