"""From a payload's bytes to its records. JSON needs no file here, and each other format has one."""
