"""The pictures that `--plot` draws. Only this folder imports matplotlib."""
