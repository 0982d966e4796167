"""What `check` and `probe` try: a site's file, its broker, its notifications and its sensors."""
